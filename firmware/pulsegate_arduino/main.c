// Obeys the host's commands, and disarms when the host, the link or the stop button says so.
#include <avr/interrupt.h>
#include <avr/wdt.h>
#include <stddef.h>

#include "clock.h"
#include "inputs.h"
#include "link.h"
#include "pins.h"
#include "trains.h"

#define HOST_PATIENCE MILLIS(199) // the last pulse then begins within 200 ms of the host's last word
#define STATUS_INTERVAL MICROS(23300) // out of step with USB's frames, so that some statuses cross with no wait

static Status status = {.kind = STATUS, .version = VERSION};
static uint32_t kept_alive_at;

static void disarm(uint8_t cause) {
    for (uint8_t slot = 0; slot < SLOTS; slot++) trains_cancel(slot, cause);
    status.armed = false;
    PORTB &= (uint8_t)~LAMP_PIN;
}

static void trip(uint8_t cause) {
    disarm(cause);
    status.cause = cause;
    status.trips++;
}

static void distrust_link(void) {
    if (status.armed) trip(LINK_ERROR); // what was lost may have been a CANCEL
}

static void arm(const Arming *arming) {
    if (BUTTON_IS_OPEN) {
        trip(BUTTON);
    } else if (arming->trips == status.trips) {
        trains_limit(arming, !status.armed);
        if (!status.armed) kept_alive_at = clock_now();
        status.armed = true;
        PORTB |= LAMP_PIN;
    }
}

static uint8_t payload_size(uint8_t kind) {
    switch (kind) {
    case HELLO: return sizeof(uint16_t);
    case ARM: return sizeof(Arming);
    case TRAIN: return 1 + sizeof(Train);
    case CANCEL: return 1;
    case SAMPLE: return sizeof(Sampling);
    default: return 0;
    }
}

// Returns false for a command that makes no sense.
static bool obey(const Command *command) {
    switch (command->kind) {
    case HELLO:
        disarm(DISARMED);
        status.session = command->session;
        return inputs_configure(&(Sampling){0});
    case PING: return true;
    case KEEP_ALIVE: kept_alive_at = clock_now(); return true;
    case ARM: arm(&command->arming); return true;
    case STOP: disarm(DISARMED); return true;
    case TRAIN: return trains_add(command->slot, command->number, &command->train, status.armed);
    case CANCEL: trains_cancel(command->slot, CANCELLED); return true;
    case SAMPLE: return inputs_configure(&command->sampling);
    default: return false;
    }
}

// Returns whether a command came.
static bool listen(void) {
    Command command;
    uint8_t size = link_receive(&command);
    if (!size) return false;
    if (size == LINK_CORRUPT || size != offsetof(Command, session) + payload_size(command.kind)) {
        distrust_link();
        return false;
    }
    if (!status.session && command.kind != HELLO) return false; // meant for the board as it was before a reset
    if (command.number != (uint16_t)(status.number + 1)) distrust_link();
    status.number = command.number;
    if (!obey(&command)) distrust_link();
    return true;
}

// Each status tells of one slot: one that has changed, or else the next in turn, which makes up for any that was lost.
static void send_status(void) {
    static uint8_t turn;
    uint8_t slot = 0;
    while (slot < SLOTS && !(changed_slots >> slot & 1)) slot++;
    if (slot == SLOTS) slot = turn++ % SLOTS;
    changed_slots &= (uint8_t) ~(1 << slot);
    status.slot = slot;
    status.progress = progress[slot];
    status.inputs = inputs_sampled;
    status.time = clock_now();
    link_send(&status, sizeof status, true);
}

int main(void) {
    PORTB = SYNC_PIN; // pulled up, so that an unused input is quiet
    DDRB = TRIGGER_PIN | LAMP_PIN;
    PORTD = BUTTON_PIN;
    MCUSR = 0;
    wdt_enable(WDTO_60MS);
    clock_start();
    link_start();
    sei();
    for (uint32_t status_due = 0;;) {
        wdt_reset();
        uint32_t now = clock_now();
        if (status.armed && BUTTON_IS_OPEN) trip(BUTTON);
        if (status.armed && now - kept_alive_at > HOST_PATIENCE) trip(HOST_SILENT);
        bool asked = listen();
        trains_advance();
        bool due = (int32_t)(now - status_due) >= 0;
        if (due) status_due += STATUS_INTERVAL;
        if (asked || due || changed_slots) {
            send_status();
            trains_advance(); // a frame takes some tenths of a millisecond
        }
        inputs_send(now);
    }
}
