/*
 * A lock has two parts, both of which the kernel frees when a process dies. A listening socket with
 * an abstract name works whatever becomes of /run. A file there is what earlier releases know, and
 * is root's alone, whereas any user could take the name. Either part will do without the other.
 */
#include "router/lock.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stddef.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "util/clock.h"
#include "util/log.h"

#define CHANGES (-1)  /* in place of a domain */
#define NAME_TRIES 50 /* a holder is not to be found between its bind() and its listen() */
#define NAME_PAUSE (10 * MILLISECOND)

struct lock_name {
	struct sockaddr_un address;
	socklen_t size;
};

static struct lock changes;

struct run_path run_path(const char *kind, int domain)
{
	struct stat namespace = { 0 };
	struct run_path path;

	stat("/proc/thread-self/ns/net", &namespace);
	snprintf(path.s, sizeof(path.s),
		 domain < 0 ? RUN_DIRECTORY "/net-%lu.%s" : RUN_DIRECTORY "/net-%lu.%s%d",
		 (unsigned long)namespace.st_ino, kind, domain);
	return path;
}

static struct run_path lock_path(int domain)
{
	return run_path(domain == CHANGES ? "lock" : "agent", domain);
}

static struct lock_name lock_name(int domain)
{
	struct lock_name name = { .address.sun_family = AF_UNIX };

	name.size = offsetof(struct sockaddr_un, sun_path) + 1 +
		    snprintf(name.address.sun_path + 1, sizeof(name.address.sun_path) - 1,
			     domain == CHANGES ? "bier.lock" : "bier.agent%d", domain);
	return name;
}

static int unix_socket(void)
{
	return socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
}

static void close_if_open(int fd)
{
	if (fd >= 0)
		close(fd);
}

/* A connection that ends when the holder lets go; -1 if there is none, or it is some other user. */
static int call_holder(int domain, int *pid)
{
	struct lock_name name = lock_name(domain);
	int fd = unix_socket();
	struct ucred holder;

	if (!connect(fd, (void *)&name.address, name.size) &&
	    !getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &holder, &(socklen_t){ sizeof(holder) }) &&
	    (!holder.uid || holder.uid == geteuid())) {
		*pid = holder.pid;
		return fd;
	}
	close_if_open(fd);
	return -1;
}

/* These two return a descriptor, -EAGAIN if an agent has the lock, or another error. */
static int take_name(int domain, int tries)
{
	struct lock_name name = lock_name(domain);

	for (;;) {
		int fd = unix_socket(), pid;

		if (!bind(fd, (void *)&name.address, name.size) && !listen(fd, SOMAXCONN))
			return fd;
		close_if_open(fd);
		fd = call_holder(domain, &pid);
		if (fd < 0 && !tries--)
			return -EADDRINUSE;
		if (fd < 0) {
			sleep_ns(NAME_PAUSE);
			continue;
		}
		if (domain == CHANGES)
			poll(&(struct pollfd){ fd, POLLIN, 0 }, 1, -1);
		close(fd);
		if (domain != CHANGES)
			return -EAGAIN;
	}
}

/* The holder removes the file when done, so a lock counts only on the file that is still there. */
static int take_file(int domain)
{
	mkdir(RUN_DIRECTORY, 0755);
	for (;;) {
		int fd = open(lock_path(domain).s, O_RDWR | O_CREAT | O_CLOEXEC, 0600), error = 0;
		struct flock lock = { .l_type = F_WRLCK };
		struct stat held;

		if (fd < 0)
			return (errno == EACCES || errno == ENOENT) && geteuid() ? -EPERM : -errno;
		if (fcntl(fd, domain == CHANGES ? F_SETLKW : F_SETLK, &lock) || fstat(fd, &held))
			error = errno == EACCES ? EAGAIN : errno;
		else if (held.st_nlink)
			return fd;
		close(fd);
		if (error && error != EINTR)
			return -error;
	}
}

static void let_go(struct lock *lock)
{
	close_if_open(lock->socket);
	if (lock->file >= 0)
		unlink(lock_path(lock->domain).s);
	close_if_open(lock->file);
}

static int take(struct lock *lock, int domain)
{
	int pid = 0;

	*lock = (struct lock){ domain, take_file(domain), -EAGAIN };
	if (lock->file == -EPERM && geteuid())
		return fail_errno(EPERM, "cannot lock " RUN_DIRECTORY);
	if (lock->file >= 0 || domain == CHANGES || !agent_running(domain, &pid))
		lock->socket = take_name(domain, lock->file < 0 ? NAME_TRIES : 0);
	if (lock->socket == -EAGAIN) {
		let_go(lock);
		agent_running(domain, &pid);
		return fail("an agent is already running here (%s); stop it first, or send it "
			    "SIGHUP to reload",
			    agent_place(pid).s);
	}
	if (lock->file < 0 && lock->socket < 0)
		return fail_errno(lock->file, "cannot lock " RUN_DIRECTORY);
	return 0;
}

int lock_changes(void)
{
	return take(&changes, CHANGES);
}

void unlock_changes(int taken)
{
	if (taken >= 0)
		let_go(&changes);
}

int lock_agent(struct lock *lock, unsigned int domain)
{
	return take(lock, (int)domain);
}

void unlock_agent(struct lock *lock)
{
	let_go(lock);
}

/* Not for the agent itself: closing any descriptor of the file would release its lock. */
bool agent_running(unsigned int domain, int *pid)
{
	int fd = open(lock_path((int)domain).s, O_RDONLY | O_CLOEXEC);
	struct flock lock = { .l_type = F_WRLCK };
	bool has_file = fd >= 0 && !fcntl(fd, F_GETLK, &lock) && lock.l_type != F_UNLCK;

	close_if_open(fd);
	*pid = has_file ? lock.l_pid : 0;
	fd = has_file ? -1 : call_holder((int)domain, pid);
	close_if_open(fd);
	return has_file || fd >= 0;
}

struct agent_place agent_place(int pid)
{
	struct agent_place place = { "in another PID namespace, such as a container's" };

	if (pid > 0)
		snprintf(place.s, sizeof(place.s), "pid %d", pid);
	return place;
}

void locks_remove_stale(unsigned int domain)
{
	unlink(lock_path(CHANGES).s);
	unlink(lock_path((int)domain).s);
}
