#include "trains.h"

#include "ceilings.h"
#include "player.h"

#define HORIZON MILLIS(2000) // an onset further off is taken for one that has passed
#define HAND_OVER MILLIS(3)  // the player gets a train this long before its onset
#define LONG_AGO (1UL << 30)
#define NO_SLOT SLOTS

_Static_assert(MILLIS(LONGEST_TRAIN_MS) < LONG_AGO, "a train must be shorter than 536 s");

Progress progress[SLOTS];
uint8_t changed_slots;

static Train trains[SLOTS];
static uint8_t current = NO_SLOT;
static uint32_t shortest_interval, longest_train, last_pulse;
static bool pulsed_lately;

void trains_limit(const Arming *arming, bool afresh) {
    if (afresh) {
        // With 1 % to spare: the host corrects each train for this board's resonator.
        shortest_interval = MILLIS(990) / HIGHEST_FREQUENCY_HZ;
        longest_train = MILLIS(LONGEST_TRAIN_MS) / 100 * 101;
    }
    if (arming->shortest_interval > shortest_interval) shortest_interval = arming->shortest_interval;
    if (arming->longest_train < longest_train) longest_train = arming->longest_train;
}

static void report(uint8_t slot, uint8_t state, uint8_t cause) {
    progress[slot].state = state;
    progress[slot].cause = cause;
    changed_slots |= (uint8_t)(1 << slot);
}

// Checks so many steps from pulse to pulse, and takes their time from `room`.
static uint8_t check_steps(uint32_t steps, uint32_t interval, uint16_t width, uint32_t *room) {
    if (!steps) return NONE;
    if (interval < shortest_interval || interval < width + SHORTEST_LEVEL) return TOO_FAST;
    if (steps > *room / interval) return TOO_LONG;
    *room -= steps * interval;
    return NONE;
}

static uint8_t objection(const Train *train) {
    if (!train->count || !train->burst) return INVALID;
    if (train->width < SHORTEST_LEVEL || train->width > MICROS(WIDEST_TRIGGER_US)) return INVALID;
    uint32_t room = longest_train, steps = train->count - 1, pauses = steps / train->burst;
    uint8_t cause = check_steps(steps - pauses, train->period, train->width, &room);
    if (!cause) cause = check_steps(pauses, train->pause, train->width, &room);
    if (!cause && train->onset - clock_now() > HORIZON) cause = LATE;
    return cause;
}

bool trains_add(uint8_t slot, uint16_t id, const Train *train, bool armed) {
    if (slot >= SLOTS || progress[slot].state != ENDED) return false;
    uint8_t cause = armed ? objection(train) : DISARMED;
    trains[slot] = *train;
    progress[slot] = (Progress){.id = id};
    report(slot, cause ? ENDED : WAITING, cause);
    return true;
}

void trains_cancel(uint8_t slot, uint8_t cause) {
    if (slot >= SLOTS) return;
    if (slot == current) {
        player_halt(cause);
    } else if (progress[slot].state == WAITING) {
        report(slot, ENDED, cause);
    }
}

static void follow_player(void) {
    Played played = player_look();
    if (played.pulses) {
        progress[current].pulses = played.pulses;
        last_pulse = played.last_pulse;
        pulsed_lately = true;
        if (progress[current].state == WAITING) report(current, PLAYING, NONE);
    }
    if (!played.busy) {
        report(current, ENDED, played.cause);
        current = NO_SLOT;
    }
}

static void begin_next(uint32_t now) {
    uint8_t next = NO_SLOT;
    int32_t soonest = HAND_OVER;
    for (uint8_t slot = 0; slot < SLOTS; slot++) {
        int32_t ahead = (int32_t)(trains[slot].onset - now);
        if (progress[slot].state == WAITING && ahead < soonest) {
            next = slot;
            soonest = ahead;
        }
    }
    if (next == NO_SLOT) return;
    if (pulsed_lately && trains[next].onset - last_pulse < shortest_interval) {
        report(next, ENDED, TOO_FAST);
    } else if (player_begin(&trains[next])) {
        current = next;
    } else {
        report(next, ENDED, LATE);
    }
}

void trains_advance(void) {
    if (current != NO_SLOT) follow_player();
    uint32_t now = clock_now();
    if (now - last_pulse > LONG_AGO) pulsed_lately = false; // before the clock comes round to it again
    if (current == NO_SLOT) begin_next(now);
}
