#include "util/privilege.h"

#include <linux/capability.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "util/memory.h"

static const struct {
	unsigned int number;
	const char *name;
} needed[] = { { CAP_NET_ADMIN, "CAP_NET_ADMIN" },
	       { CAP_NET_RAW, "CAP_NET_RAW" },
	       { CAP_SYS_ADMIN, "CAP_SYS_ADMIN" } };

const char *not_permitted(void)
{
	static _Thread_local char text[256];
	struct __user_cap_header_struct header = { .version = _LINUX_CAPABILITY_VERSION_3 };
	struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = { 0 };
	char lacking[64] = "";
	size_t count = 0, length = 0;

	syscall(SYS_capget, &header, sets);
	for (size_t i = 0; i < ARRAY_SIZE(needed); i++)
		if (!(sets->effective & CAP_TO_MASK(needed[i].number)))
			length += snprintf(lacking + length, sizeof(lacking) - length, "%s%s",
					   count++ ? ", " : "", needed[i].name);
	if (count == ARRAY_SIZE(needed) && geteuid())
		return "not permitted; run as root (sudo)";
	if (!count)
		return "not permitted, though this process has the capabilities; see whether "
		       "seccomp, "
		       "SELinux, AppArmor or a user namespace confines it";
	snprintf(text, sizeof(text),
		 "not permitted, as this process lacks %s; add that with --cap-add, in the pod's "
		 "securityContext, or in the unit's CapabilityBoundingSet",
		 lacking);
	return text;
}
