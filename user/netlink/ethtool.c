#include "netlink/ethtool.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/ethtool.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <netinet/in.h>
#include <netinet/udp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include "netlink/devconf.h"
#include "util/log.h"
#include "util/memory.h"

#define DISCARD_PORT 9
#define MOST_FEATURES 512 /* the kernel has room for 64 */

static int ethtool(const char *name, void *command)
{
	struct ifreq request = { .ifr_data = command };
	int fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0), error = 0;

	snprintf(request.ifr_name, sizeof(request.ifr_name), "%s", name);
	if (fd < 0 || ioctl(fd, SIOCETHTOOL, &request) < 0)
		error = -errno;
	if (fd >= 0)
		close(fd);
	return error;
}

static int get(const char *name, unsigned int command)
{
	struct ethtool_value value = { command, 0 };
	int error = ethtool(name, &value);

	return error ? error : value.data != 0;
}

static int set(const char *name, unsigned int command, bool on)
{
	return ethtool(name, &(struct ethtool_value){ command, on });
}

int gro_get(const char *name)
{
	return get(name, ETHTOOL_GGRO);
}

/* The kernel writes as many as there are by then, whatever the room. */
static struct ethtool_gstrings *names_get(const char *name, enum ethtool_stringset set, size_t room)
{
	struct ethtool_gstrings *names = xcalloc(1, sizeof(*names) + room * ETH_GSTRING_LEN);

	names->cmd = ETHTOOL_GSTRINGS;
	names->string_set = set;
	if (ethtool(name, names))
		names->len = 0;
	return names;
}

static const char *name_at(const struct ethtool_gstrings *names, size_t i)
{
	return (const char *)names->data + i * ETH_GSTRING_LEN;
}

bool gro_requested(const char *name)
{
	struct ethtool_gstrings *names = names_get(name, ETH_SS_FEATURES, MOST_FEATURES);
	struct ethtool_gfeatures *state =
		xcalloc(1, sizeof(*state) + MOST_FEATURES / 32 * sizeof(*state->features));
	bool requested = false;

	state->cmd = ETHTOOL_GFEATURES;
	state->size = MOST_FEATURES / 32;
	ethtool(name, state);
	for (size_t i = 0; i < names->len; i++)
		if (!strncmp(name_at(names, i), "rx-gro", ETH_GSTRING_LEN))
			requested = (state->features[i / 32].requested >> i % 32) & 1;
	free(names);
	free(state);
	return requested;
}

int gro_set(const char *name, bool on)
{
	return set(name, ETHTOOL_SGRO, on);
}

int offloads_off(const char *name)
{
	int error = set(name, ETHTOOL_STXCSUM, false);

	return error ? error : set(name, ETHTOOL_SSG, false);
}

int offloads_get(const char *name)
{
	return get(name, ETHTOOL_GTXCSUM) > 0 || get(name, ETHTOOL_GSG) > 0;
}

/* With a TTL of 0 and no loop, the kernel discards a datagram for all hosts once it has taken it.
 */
bool takes_udp_gso(unsigned int ifindex)
{
	const struct sockaddr_in to = { .sin_family = AF_INET,
					.sin_port = htons(DISCARD_PORT),
					.sin_addr.s_addr = htonl(INADDR_ALLHOSTS_GROUP) };
	const struct ip_mreqn device = { .imr_ifindex = (int)ifindex };
	const int off = 0, segment = 1;
	int fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	bool taken = fd >= 0 &&
		     !setsockopt(fd, IPPROTO_IP, IP_MULTICAST_IF, &device, sizeof(device)) &&
		     !setsockopt(fd, IPPROTO_IP, IP_MULTICAST_TTL, &off, sizeof(off)) &&
		     !setsockopt(fd, IPPROTO_IP, IP_MULTICAST_LOOP, &off, sizeof(off)) &&
		     !setsockopt(fd, IPPROTO_UDP, UDP_SEGMENT, &segment, sizeof(segment));

	/* EPERM is the firewall's answer, which comes after the one that is asked for. */
	taken = taken &&
		(sendto(fd, "ab", 2, 0, (const void *)&to, sizeof(to)) > 0 || errno == EPERM);
	if (fd >= 0)
		close(fd);
	return taken;
}

int carrier_get(const char *name)
{
	return get(name, ETHTOOL_GLINK);
}

void driver_get(const char *name, char driver[32])
{
	struct ethtool_drvinfo info = { .cmd = ETHTOOL_GDRVINFO };

	ethtool(name, &info);
	snprintf(driver, 32, "%s", info.driver);
}

unsigned int queues_get(const char *name)
{
	struct ethtool_channels channels = { .cmd = ETHTOOL_GCHANNELS };

	return ethtool(name, &channels) ? 0 : channels.combined_count + channels.tx_count;
}

void statistics_get(const char *name, bool (*wanted)(const struct driver *, const char *),
		    const struct driver *driver, struct statistics *out)
{
	struct ethtool_drvinfo info = { .cmd = ETHTOOL_GDRVINFO };
	struct ethtool_gstrings *names;
	struct ethtool_stats *stats;
	size_t room;

	if (ethtool(name, &info))
		return;
	room = 16 * (size_t)info.n_stats + 4096; /* more queues bring more */
	names = names_get(name, ETH_SS_STATS, room);
	stats = xcalloc(1, sizeof(*stats) + room * sizeof(uint64_t));
	stats->cmd = ETHTOOL_GSTATS;
	if (!ethtool(name, stats) && names->len == stats->n_stats) {
		for (size_t i = 0; i < stats->n_stats; i++) {
			struct statistic statistic = { .value = stats->data[i] };

			snprintf(statistic.interface, sizeof(statistic.interface), "%s", name);
			memcpy(statistic.name, name_at(names, i), ETH_GSTRING_LEN);
			if (wanted(driver, statistic.name))
				*PUSH(*out) = statistic;
		}
	}
	free(names);
	free(stats);
}

uint64_t ring_drops_get(const char *name, const struct driver *driver)
{
	struct statistics statistics = { 0 };
	uint64_t drops = 0;

	if (driver && driver->ring_drops[0])
		statistics_get(name, is_ring_drop, driver, &statistics);
	EACH(statistic, statistics)
		drops += statistic->value;
	free(statistics.at);
	return drops;
}

static int sysctl_open(const char *family, const char *name, const char *key, int flags)
{
	char path[128];

	snprintf(path, sizeof(path), "/proc/sys/net/%s/%s%s/%s", family, name ? "conf/" : "",
		 name ? name : "", key);
	return open(path, flags | O_CLOEXEC);
}

int sysctl_get(const char *family, const char *name, const char *key)
{
	int fd = sysctl_open(family, name, key, O_RDONLY), value;
	char text[16] = "";

	if (fd < 0)
		return -errno;
	value = read(fd, text, sizeof(text) - 1) > 0 ? (int)strtol(text, NULL, 10) : -EIO;
	close(fd);
	return value;
}

/* The agent tries again at every change, so it says each thing once. */
static int set_without_proc(const char *family, const char *name, const char *key, int value)
{
	static bool told, warned;
	int error = devconf_set(family, name, key, value);

	if (!told)
		log_info("/proc/sys is read-only, so bier sets up its devices through netlink, and "
			 "leaves most of their IPv6 settings as they are");
	told = true;
	if (error && error != -EOPNOTSUPP && error != -EPERM && !warned) {
		log_warning(
			"cannot set net.%s.conf.%s.%s=%d: %s; set it from outside the container",
			family, name, key, value, strerror(-error));
		warned = true;
	}
	return error;
}

int sysctl_set(const char *family, const char *name, const char *key, int value)
{
	int fd = sysctl_open(family, name, key, O_WRONLY), error;

	if (fd < 0 && errno == EROFS && name)
		return set_without_proc(family, name, key, value);
	if (fd < 0)
		return -errno;
	error = dprintf(fd, "%d\n", value) < 0 ? -errno : 0;
	close(fd);
	return error;
}
