#include "core/fault.h"

static volatile enum cause latched;
static volatile unsigned active_flags;

void fault_raise(enum cause cause) {
    uint32_t key = hal_lock();
    for (enum pin pin = 0; pin < OUTPUT_PINS; pin++) hal_pin_set(pin, false);
    if (!latched) latched = cause;
    if (cause == CAUSE_COMPLIANCE) active_flags |= FLAG_COMPLIANCE;
    hal_unlock(key);
}

enum cause fault_latched(void) { return latched; }

void fault_clear(void) { latched = CAUSE_NONE; }

void flag_set(unsigned flags, bool active) {
    uint32_t key = hal_lock();
    active_flags = active ? active_flags | flags : active_flags & ~flags;
    hal_unlock(key);
}

unsigned flags_active(void) { return active_flags; }
