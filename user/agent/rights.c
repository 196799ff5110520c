#include "agent/rights.h"

#include <errno.h>
#include <limits.h>
#include <linux/capability.h>
#include <netinet/in.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "bgp/settings.h"
#include "dataplane/kernel.h"
#include "util/log.h"

/* All that are kept are among the first 32. */
#define NEEDED (CAP_TO_MASK(CAP_NET_ADMIN) | CAP_TO_MASK(CAP_NET_RAW) | CAP_TO_MASK(CAP_SYS_ADMIN))

/* It shortens `path`. */
static bool leads_past_other_user(char *path)
{
	struct stat status;

	for (char *end = path + strlen(path); end; end = strrchr(path, '/')) {
		*end = 0;
		if (!stat(path, &status) && status.st_uid != geteuid())
			return true;
	}
	return false;
}

/* Who owns a file or a folder above it may close it at any time, as some editors do on saving. */
static bool is_another_users(const char *path)
{
	char given[PATH_MAX], real[PATH_MAX];

	snprintf(given, sizeof(given), "%s", path ? path : "");
	return (realpath(given, real) && leads_past_other_user(real)) ||
	       leads_past_other_user(given);
}

static bool has_low_port(const char *address)
{
	const char *colon = address ? strrchr(address, ':') : NULL;

	return address && strtoul(colon ? colon + 1 : address, NULL, 10) < IPPORT_RESERVED;
}

static uint32_t rights_to_keep(const struct agent_options *options, const struct topology *topology,
			       uint32_t held)
{
	uint32_t kept = NEEDED;

	if (has_low_port(options->metrics))
		kept |= CAP_TO_MASK(CAP_NET_BIND_SERVICE);
	/* Docker gives a container only the wider of the two. */
	if (!topology || is_another_users(options->source.path) ||
	    (topology->bgp && is_another_users(topology->bgp->password_file)))
		kept |= (held & CAP_TO_MASK(CAP_DAC_READ_SEARCH)) ?: CAP_TO_MASK(CAP_DAC_OVERRIDE);
	return held & kept;
}

void rights_drop(const struct agent_options *options, const struct topology *topology)
{
	struct __user_cap_header_struct self = { _LINUX_CAPABILITY_VERSION_3, 0 };
	struct __user_cap_data_struct held[_LINUX_CAPABILITY_U32S_3] = { 0 },
				      kept[_LINUX_CAPABILITY_U32S_3] = { 0 };

	/* It remembers its answer, for which it may need CAP_SYSLOG. */
	kernel_softirqs_overlap();
	/* This takes CAP_SETPCAP. Without it, no_new_privs still keeps an exec from gaining any. */
	for (unsigned long right = 0; prctl(PR_CAPBSET_READ, right) >= 0; right++)
		if (CAP_TO_INDEX(right) || !(CAP_TO_MASK(right) & NEEDED))
			prctl(PR_CAPBSET_DROP, right);
	if (!prctl(PR_SET_NO_NEW_PRIVS, 1UL, 0UL, 0UL, 0UL) && !syscall(SYS_capget, &self, held)) {
		kept->effective = kept->permitted =
			rights_to_keep(options, topology, held->effective);
		if (!syscall(SYS_capset, &self, kept))
			return;
	}
	log_warning("cannot give up the rights that the agent does not need: %s", strerror(errno));
}
