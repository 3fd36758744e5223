/* The stored protocol, and the button that starts it when no host is there. Main loop only. */
#pragma once

#include "core/protocol.h"
#include "core/wire.h"

void standalone_init(void);
/* Checks and stores a STORE command's payload. An empty one erases the protocol. */
enum cause standalone_store(struct reader payload);
bool standalone_is_stored(void);
bool standalone_is_running(void);
/* Returns whether it has just started the protocol, which replaces whatever a host had set up. */
bool standalone_service(bool host_present);
