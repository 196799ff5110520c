#include "daemon/process.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

#include "router/lock.h"
#include "util/log.h"

#define STOP_TIME 30000 /* in milliseconds */

static void become_agent(const char *binary, const char *const *argv, int log, const char *ready)
{
	int null = open("/dev/null", O_RDWR | O_CLOEXEC);

	/* A pipe that it inherited would keep the caller's reader waiting. */
	if (null >= 0 && setsid() >= 0 && !setenv("NOTIFY_SOCKET", ready, 1) &&
	    dup2(null, STDIN_FILENO) >= 0 && dup2(null, STDOUT_FILENO) >= 0 &&
	    dup2(log, STDERR_FILENO) >= 0) {
		close_range(STDERR_FILENO + 1, ~0U, CLOSE_RANGE_CLOEXEC);
		if (!chdir("/"))
			execv(binary, (char *const *)argv);
	}
	fail_errno(errno, "cannot run %s", binary);
	_exit(1);
}

static void repeat_errors(const char *path, off_t from)
{
	FILE *log = fopen(path, "re");
	char line[1024];

	if (!log)
		return;
	fseeko(log, from, SEEK_SET);
	while (fgets(line, sizeof(line), log))
		if (strstr(line, "error: "))
			fputs(line, stderr);
	fclose(log);
}

/* The kernel chooses the socket's abstract name, which is written as NOTIFY_SOCKET has it. */
static int listen_for_ready(struct sockaddr_un *address)
{
	int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);

	*address = (struct sockaddr_un){ .sun_family = AF_UNIX };
	if (fd >= 0 && (bind(fd, (void *)address, sizeof(address->sun_family)) ||
			getsockname(fd, (void *)address, &(socklen_t){ sizeof(*address) }))) {
		close(fd);
		return -1;
	}
	address->sun_path[0] = '@';
	return fd;
}

int agent_spawn(const char *binary, const char *const *argv, const char *log)
{
	int out = open(log, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0644), error = 0, status;
	struct pollfd ready = { .events = POLLIN };
	struct sockaddr_un address;
	pid_t agent;
	off_t from;

	if (out < 0)
		return fail_errno(errno, "cannot write the agent's log, %s", log);
	from = lseek(out, 0, SEEK_END);
	ready.fd = listen_for_ready(&address);
	agent = ready.fd < 0 ? -1 : fork();
	if (!agent)
		become_agent(binary, argv, out, address.sun_path);
	if (agent < 0)
		error = fail_errno(errno, "cannot start an agent");
	while (!error && poll(&ready, 1, 20) <= 0) {
		status = 0;
		if (!waitpid(agent, &status, WNOHANG))
			continue;
		repeat_errors(log, from);
		error = WIFSIGNALED(status) ?
				fail("the agent was ended by signal %d", WTERMSIG(status)) :
				-1;
	}
	if (ready.fd >= 0)
		close(ready.fd);
	close(out);
	return error;
}

static bool ends_on(int process, int signal)
{
	syscall(SYS_pidfd_send_signal, process, signal, NULL, 0);
	syscall(SYS_pidfd_send_signal, process, SIGCONT, NULL, 0);
	return poll(&(struct pollfd){ process, POLLIN, 0 }, 1, STOP_TIME) > 0;
}

int agent_stop(unsigned int domain)
{
	int pid, holder, process, result = 1;

	if (!agent_running(domain, &pid))
		return 0;
	if (pid <= 0)
		return fail("the agent runs in another PID namespace, such as a container's; stop "
			    "it there");
	process = (int)syscall(SYS_pidfd_open, pid, 0);
	if (process < 0)
		return errno == ESRCH ? 1 :
					fail_errno(errno, "cannot stop the agent (pid %d)", pid);
	/* Until the descriptor was open, the number could have passed to another process. */
	if (agent_running(domain, &holder) && holder == pid && !ends_on(process, SIGTERM) &&
	    !ends_on(process, SIGKILL))
		result = fail("the agent (pid %d) does not end; see whether it is frozen", pid);
	close(process);
	return result;
}

bool process_has(int pid, const char *link, const char *path)
{
	struct stat has, file;
	char name[64];

	snprintf(name, sizeof(name), "/proc/%d/%s", pid, link);
	return !stat(name, &has) && !stat(path, &file) && has.st_dev == file.st_dev &&
	       has.st_ino == file.st_ino;
}

int refuse_other_agent(int pid)
{
	return fail("an agent that `bier up` did not start is running here (%s); stop it "
		    "first, which leaves the router forwarding",
		    agent_place(pid).s);
}
