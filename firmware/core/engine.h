/* Plays queued pulses from the timer's interrupt. The main loop works them out beforehand. */
#pragma once

#include "core/driver.h"

struct engine_progress {
    uint32_t begun; /* pulses, since engine_begin_train() */
    uint64_t first_edge, last_onset, last_edge;
    bool busy;   /* a pulse is queued or under way */
    bool broken; /* a fault cut a pulse short */
};

/* Forgets all. The output must be off. */
void engine_reset(const struct output *output);
void engine_begin_train(void);
bool engine_has_room(void);
void engine_push(const struct pulse *pulse);
/* Drops all pulses but one that is under way, which ends as planned so that its charge stays balanced. */
void engine_cut(void);
/* No pulse begins after this time, even if the main loop hangs. */
void engine_set_deadline(uint64_t time);
/* Also raises a fault if the timer has failed to interrupt. */
struct engine_progress engine_progress(void);
