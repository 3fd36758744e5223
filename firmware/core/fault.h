/* Faults, which cut the outputs at once, and flags, which only tell the host. Callable from any level. */
#pragma once

#include "core/hal.h"
#include "core/protocol.h"

/* Drops every output pin, which needs no working bus. The first cause is kept until fault_clear(). */
void fault_raise(enum cause cause);
enum cause fault_latched(void);
void fault_clear(void);

void flag_set(unsigned flags, bool active);
unsigned flags_active(void);
