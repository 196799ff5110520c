/*
 * bier as a chained CNI plugin: it puts a pod in a network, by the alias of the host's end of its
 * veth. That lives and dies with the pod, so the plugin keeps nothing, and needs no agent to run.
 */
#ifndef CNI_PLUGIN_H
#define CNI_PLUGIN_H

#define CNI_COMMAND "CNI_COMMAND" /* a runtime sets this variable, and gives no arguments */

/* Reads the configuration on stdin, and writes a result or an error. Returns the exit code. */
int cni_run(const char *command);

#endif
