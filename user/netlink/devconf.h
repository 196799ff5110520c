/* A device's IP settings through netlink, for where /proc/sys is read-only, as in a container. */
#ifndef NETLINK_DEVCONF_H
#define NETLINK_DEVCONF_H

/* As sysctl_set(). -EOPNOTSUPP if netlink has no such setting. */
int devconf_set(const char *family, const char *name, const char *key, int value);

#endif
