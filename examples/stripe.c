/*
 * Sends a line to the BFR-ids on the command line, with no flow set up.
 *
 *   cc stripe.c $(pkg-config --cflags --libs libbier) -o stripe
 *   sudo ./stripe 1 257 513
 *
 * Receivers join 239.1.1.1 on bier0 and read UDP port 5000.
 */
#include <arpa/inet.h>
#include <bier.h>
#include <stdio.h>
#include <stdlib.h>

int main(int argc, char **argv)
{
	struct sockaddr_in group = { .sin_family = AF_INET, .sin_port = htons(5000) };
	struct bier_sender *sender = bier_open(0);
	static const char line[] = "one stripe\n";
	uint16_t ids[64];
	size_t count = 0;
	int status = 0;

	inet_pton(AF_INET, "239.1.1.1", &group.sin_addr);
	for (int i = 1; i < argc && count < 64; i++)
		ids[count++] = (uint16_t)strtoul(argv[i], NULL, 10);
	if (!sender || bier_sendto(sender, ids, count, (struct sockaddr *)&group, sizeof(group),
				   line, sizeof(line) - 1) < 0) {
		perror("stripe");
		status = 1;
	}
	bier_close(sender);
	return status;
}
