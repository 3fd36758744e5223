#include "player.h"

#include <avr/interrupt.h>

#include "pins.h"

// The interrupt comes this early and waits for the tick, so that no other interrupt can move an edge. The timer is
// never connected to the pin: a processor that has hung can't give a pulse.
#define EARLY MICROS(32)
#define MOST_LATE MICROS(15)

static Train train;
static volatile Played played;
static uint32_t due, left_in_burst;
static bool high;

static inline __attribute__((always_inline)) void wait_for_tick(void) {
    uint16_t tick = (uint16_t)due;
    while ((int16_t)(TCNT1 - tick) < 0) {}
}

static inline __attribute__((always_inline)) void end(uint8_t cause) {
    played.busy = false;
    played.cause = cause;
}

ISR(TIMER1_COMPA_vect) {
    if (!played.busy) return;
    int32_t ahead = (int32_t)(due - clock_read());
    if (ahead > (int32_t)(2 * EARLY)) return; // the compare matches on every turn of the timer
    if (high) {
        if (ahead > 0) wait_for_tick();
        PORTB &= (uint8_t)~TRIGGER_PIN;
        high = false;
        if (played.pulses == train.count) {
            end(NONE);
        } else if (played.cause) {
            end(played.cause);
        } else if (--left_in_burst) {
            due = played.last_pulse + train.period;
        } else {
            due = played.last_pulse + train.pause;
            left_in_burst = train.burst;
        }
    } else if (ahead < -(int32_t)MOST_LATE) {
        end(LATE);
    } else if (BUTTON_IS_OPEN) {
        end(BUTTON);
    } else {
        wait_for_tick();
        PORTB |= TRIGGER_PIN;
        high = true;
        played.pulses++;
        played.last_pulse = due;
        due += train.width;
    }
    OCR1A = (uint16_t)(due - EARLY);
}

bool player_begin(const Train *next) {
    train = *next;
    due = train.onset;
    left_in_burst = train.burst;
    played.pulses = 0;
    played.cause = NONE;
    cli();
    bool in_time = (int32_t)(due - clock_read()) > (int32_t)(2 * EARLY);
    OCR1A = (uint16_t)(due - EARLY);
    played.busy = in_time;
    sei();
    return in_time;
}

void player_halt(uint8_t cause) {
    cli();
    if (played.busy && !played.cause) {
        played.cause = cause;
        played.busy = high;
    }
    sei();
}

Played player_look(void) {
    cli();
    Played copy = played;
    sei();
    return copy;
}
