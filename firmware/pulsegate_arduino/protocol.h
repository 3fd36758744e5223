// The messages, as hardware/devices/arduino/codec.py reads and writes them. Little-endian; times are in ticks.
#pragma once

#include <stdint.h>

#define VERSION 1
#define BAUD 250000 // exact at 16 MHz, which 115200 is not
#define SLOTS 4
#define BLOCK_VALUES 24
#define EDGES_HELD 8

enum { HELLO = 1, PING, KEEP_ALIVE, ARM, STOP, TRAIN, CANCEL, SAMPLE, STATUS = 0x81, SAMPLES, EDGES };
enum { NONE, CANCELLED, DISARMED, HOST_SILENT, BUTTON, LINK_ERROR, LATE, TOO_FAST, TOO_LONG, INVALID };
enum { ENDED, WAITING, PLAYING };

typedef struct __attribute__((packed)) {
    uint32_t onset, count;
    uint32_t burst, period, pause; // so many pulses a period apart, and a pause from the last to the next burst
    uint16_t width;
} Train;

typedef struct __attribute__((packed)) {
    uint8_t trips; // as the host last saw them, so that an ARM sent before a stop can't undo it
    uint32_t shortest_interval, longest_train;
} Arming;

typedef struct __attribute__((packed)) {
    uint8_t inputs, scans; // a bit for each of A0 to A5, and how many times they are all read for one block
    uint16_t period;
    uint8_t falling; // which edges are stamped
} Sampling;

typedef struct __attribute__((packed)) {
    uint8_t kind;
    uint16_t number;
    union {
        uint16_t session;
        Arming arming;
        Sampling sampling;
        struct __attribute__((packed)) {
            uint8_t slot;
            Train train;
        };
    };
} Command;

typedef struct __attribute__((packed)) {
    uint16_t id; // the number of its TRAIN command
    uint8_t state, cause;
    uint32_t pulses;
} Progress;

typedef struct __attribute__((packed)) {
    uint8_t kind, version;
    uint16_t session, number; // the session is zero after a reset
    uint32_t time;
    uint8_t armed, trips, cause, inputs, slot;
    Progress progress;
} Status;

typedef struct __attribute__((packed)) {
    uint8_t kind, inputs;
    uint32_t time; // of the first value
    uint16_t values[BLOCK_VALUES];
} Block;

typedef struct __attribute__((packed)) {
    uint8_t kind;
    uint16_t before; // how many edges came before these, so that the host can tell a loss
    uint32_t times[EDGES_HELD];
} Edges;
