/* A processor on a virtual clock: the host's side of core/hal.h. Times are nanoseconds since the program began. */
#pragma once

#include "core/hal.h"

struct machine_statistics {
    uint64_t asleep_ns, wakes, resets;
};

/* Called when the last byte of a frame has left the board. */
typedef void frame_handler(const uint8_t *bytes, size_t size);

void machine_power_up(frame_handler *handler);
void machine_reset(void);
/* Runs the firmware to this time, or a little past it if a step is under way. With `to_frame`, a frame ends it early.
 */
void machine_run(uint64_t until, bool to_frame);
/* Puts bytes on the wire to the board. Returns how many there was room for. */
size_t machine_receive(const uint8_t *bytes, size_t size);
size_t machine_receive_room(void);
/* When the wire falls idle in one direction or the other, or NEVER if it is idle in both. */
uint64_t machine_wire_idle_at(void);
struct machine_statistics machine_statistics(void);
