/* What each command of a session does. Main loop only. */
#pragma once

#include "core/protocol.h"
#include "core/wire.h"

void commands_reset(void);
/* CAUSE_MALFORMED for an unknown kind, or a payload that is not exactly what the kind takes. */
enum cause command_obey(uint8_t kind, struct reader *payload);
