/* Gives up the capabilities that the agent does not need. SECURITY.md says why it keeps the rest.
 */
#ifndef AGENT_RIGHTS_H
#define AGENT_RIGHTS_H

#include "agent/agent.h"

/*
 * Call it before any thread starts. With no `topology`, the files that it names are unknown yet, so
 * the right to read any file is kept until a second call.
 */
void rights_drop(const struct agent_options *options, const struct topology *topology);

#endif
