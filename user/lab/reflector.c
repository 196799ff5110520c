#include "lab/reflector.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/pidfd.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "bgp/self.h"
#include "bgp/settings.h"
#include "lab/names.h"
#include "lab/site.h"
#include "util/log.h"

#define STOP_TIME_MS 5000

int reflector_check(const struct topology *topology)
{
	if (!topology->bgp)
		return 0;
	if (!topology->cluster || !topology->bgp->lists_routers)
		return fail("bgp: a lab is built from the file's \"hosts\"; list some there");
	if (topology->bgp->peers.count > 1)
		return fail("bgp.peers: a lab has one route reflector; keep one address");
	EACH(peer, topology->bgp->peers)
		if (ip_is_v4(peer) != ip_is_v4(&topology->nodes.at->prefix) ||
		    node_find(topology, ip_text(peer).s) != NONE)
			return fail("bgp.peers: in a lab, %s must be of the hosts' family, and no "
				    "host's address; give another",
				    ip_text(peer).s);
	return 0;
}

/* BIRD's strings have no escapes. */
static int read_password(const char *path, struct password *password)
{
	const char *why = password_read(path, password);

	for (size_t i = 0; !why && i < password->size; i++)
		if (password->at[i] == '"' || (unsigned char)password->at[i] < ' ')
			why = "a lab's password has no double quote or control character";
	return why ? fail("bgp.password_file: cannot use %s: %s; put another password there", path,
			  why) :
		     0;
}

static void write_peer(FILE *out, const struct bgp_settings *bgp, const struct ip *host,
		       const struct password *password)
{
	fprintf(out, "protocol bgp {\n\tlocal port %u as %u; neighbor %s as %u;\n", bgp->port,
		bgp->asn, ip_text(host).s, bgp->asn);
	if (password->size)
		fprintf(out, "\tpassword \"%.*s\";\n", (int)password->size, password->at);
	fprintf(out,
		"\tpassive; rr client; graceful restart; error wait time 1, 2;\n"
		"\tipv%d { import all; export all; igp table nothing; };\n}\n",
		ip_is_v4(host) ? 4 : 6);
}

static int write_configuration(const struct topology *topology, const char *path)
{
	struct password password;
	FILE *out;
	int fd;

	if (read_password(topology->bgp->password_file, &password))
		return -1;
	fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
	out = fd < 0 ? NULL : fdopen(fd, "w");
	if (!out)
		return fail_errno(errno, "cannot write %s", path);
	fputs("router id 192.0.0.8;\n", out); /* RFC 7600's address, which is no host's */
	/* Next hops are resolved in an empty table, as in the routes' own it is very slow. */
	fprintf(out, "ipv%d table nothing;\n", ip_is_v4(&topology->nodes.at->prefix) ? 4 : 6);
	EACH(host, topology->nodes)
		write_peer(out, topology->bgp, &host->prefix, &password);
	return fclose(out) ? fail_errno(errno, "cannot write %s", path) : 0;
}

int reflector_start(struct lab *lab)
{
	const char *name = lab->options->name, *file = lab_file(&lab->arena, name, "bird.conf");
	const char *argv[] = { "bird",
			       "-c",
			       file,
			       "-s",
			       lab_file(&lab->arena, name, "bird.ctl"),
			       "-P",
			       lab_file(&lab->arena, name, "bird.pid"),
			       NULL };
	struct site site;
	int status = 1;
	pid_t child;

	if (!lab->topology->bgp)
		return 0;
	if (write_configuration(lab->topology, file) || site_open(&site, lab->network_namespace))
		return -1;
	site_add_address(&site, "lo", lab->topology->bgp->peers.at[0], 0);
	if (site_close(&site))
		return -1;
	child = fork();
	if (!child) {
		execvp(*argv, (char *const *)argv);
		execv("/usr/sbin/bird", (char *const *)argv);
		_exit(1);
	}
	/* It leaves a daemon behind. */
	if (child < 0 || waitpid(child, &status, 0) < 0 || status)
		return fail("cannot start the route reflector; install BIRD 2 (Debian's bird2)");
	return 0;
}

/* The pid may be another process's by now, but that one would not be in this namespace. */
void reflector_stop(const char *lab_name)
{
	struct arena arena = { 0 };
	FILE *file = fopen(lab_file(&arena, lab_name, "bird.pid"), "re");
	char line[32] = "";
	long pid = file && fgets(line, sizeof(line), file) ? strtol(line, NULL, 10) : 0;
	struct pollfd ended = { pid > 0 ? pidfd_open(pid, 0) : -1, POLLIN, 0 };
	struct stat here, there;

	if (ended.fd >= 0 && !stat("/proc/thread-self/ns/net", &here) &&
	    !stat(arena_printf(&arena, "/proc/%ld/ns/net", pid), &there) &&
	    here.st_ino == there.st_ino && !pidfd_send_signal(ended.fd, SIGKILL, NULL, 0))
		poll(&ended, 1, STOP_TIME_MS);
	if (ended.fd >= 0)
		close(ended.fd);
	if (file)
		fclose(file);
	arena_free(&arena);
}

void reflector_remove_files(const char *lab_name)
{
	const char *endings[] = { "bird.conf", "bird.ctl", "bird.pid" };
	struct arena arena = { 0 };

	for (size_t i = 0; i < ARRAY_SIZE(endings); i++)
		unlink(lab_file(&arena, lab_name, endings[i]));
	arena_free(&arena);
}
