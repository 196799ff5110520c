/* Fits a file with "bgp" to this machine: which router it is, and the password. */
#ifndef BGP_SELF_H
#define BGP_SELF_H

#include <netinet/tcp.h>
#include <sys/socket.h>

#include "bgp/learnt.h"
#include "router/source.h"

struct password {
	size_t size; /* 0: none */
	char at[TCP_MD5SIG_MAXKEYLEN + 3];
};

/* `path` may be NULL. Returns why the file cannot be used, or NULL. */
const char *password_read(const char *path, struct password *out);
socklen_t socket_address(const struct ip *ip, unsigned int port, struct sockaddr_storage *out);
/* This machine's BFR-prefix. `name` is that of --node, or NULL. False after an error. */
bool bgp_find_self(const struct topology *file, const char *name, struct ip *out);
struct topology *bgp_first_topology(const struct topology *file, const char *path,
				    const char *name);

#endif
