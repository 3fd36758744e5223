/* All that surrounds the virtual processor: the bus, the chips, the output stages, and a subject. */
#pragma once

#include "core/hal.h"

#define PI 3.14159265358979323846

/* What a test, or a user, can turn: the name, and the value at power-up. */
#define KNOBS(X)                                                                                                \
    X(TRACE, "trace", 0) /* print edges, pins and violations */                                                 \
    X(STOP, "stop", 0)   /* the buttons */                                                                      \
    X(START, "start", 0)                                                                                        \
    X(HANG, "hang", 0)                      /* the main loop stops, until a reset */                            \
    X(DEAD_TIMER, "dead_timer", 0)          /* the engine's interrupt stops */                                  \
    X(ABSENT, "absent", 0)                  /* a bit for each chip select that has no chip */                   \
    X(STUCK_REGISTER, "stuck_register", -1) /* on every chip, this address ignores writes */                    \
    X(BUS_ERRORS, "bus_errors", 0)          /* so many of the next transfers have a bit flipped */              \
    X(CRYSTAL_PPM, "crystal_ppm", 30)       /* of the MAX30001 and ADS131M04, against the processor's */        \
    X(MAX30001G, "max30001g", 0)                                                                                \
    X(STALL_FIFO, "stall_fifo", 0) /* the MAX30001's FIFOs read as empty, and so overflow */                    \
    X(LEAD_OFF, "lead_off", 0)                                                                                  \
    X(LEAKAGE, "leakage", 0)              /* amperes through the RHS2116's fault monitor */                     \
    X(LOAD, "load", 1000)                 /* ohms that the stimulus flows through */                            \
    X(CHEST, "chest", 500)                /* ohms that bioimpedance sees */                                     \
    X(ELECTRODE_RS, "electrode_rs", 5000) /* a Randles cell: Rs in series with Rct and Cdl side by side */      \
    X(ELECTRODE_RCT, "electrode_rct", 0)                                                                        \
    X(ELECTRODE_CDL, "electrode_cdl", 1e-8)                                                                     \
    X(ELECTRODE_SPREAD, "electrode_spread", 0) /* each further electrode has this share more of Rs */           \
    X(NOISE, "noise", 1)                       /* times each chip's own */                                      \
    X(LOOPBACK, "loopback", 0)                 /* the inputs see the load through a divider, not the subject */ \
    X(OUTPUT_DELAY, "output_delay", 0)         /* seconds from the output stage to the load */

enum knob {
#define X(id, name, value) KNOB_##id,
    KNOBS(X) KNOB_COUNT
#undef X
};

struct world {
    uint64_t now; /* nanoseconds */
    double knobs[KNOB_COUNT];
    bool pins[OUTPUT_PINS];
};
extern struct world world;

void world_power_up(void);
bool world_turn(const char *knob, double value);
void world_set_pin(enum pin pin, bool high);
bool world_get_pin(enum pin pin);
void world_set_dac(unsigned channel, uint16_t code);
void world_select(enum select select, unsigned mode, uint32_t hz);
/* Called at the end of the byte. */
uint8_t world_exchange(uint8_t byte);
void world_release(void);

/* For the chip models. */
struct model {
    const char *name;
    uint8_t modes; /* a bit for each SPI mode that it takes */
    uint32_t max_hz;
    void (*power_up)(void);
    void (*select)(void);
    uint8_t (*exchange)(size_t index, uint8_t byte);
    void (*release)(size_t size);
};
extern const struct model rhs2116_model, rhd2132_model, max30001_model, ads131m04_model;
double rhs2116_current(unsigned channel);
bool ads131m04_is_ready(void);

/* Something that the real chip would not take, or would get wrong without saying so. */
void world_violation(const char *chip, const char *what);
/* To be called whenever a stimulus current may have changed. */
void world_update_outputs(void);
bool world_is_stuck(unsigned address);
double world_seconds(void);
uint32_t world_random(void);
double world_noise(double rms);
/* The mean voltage on an input over the `span` seconds around `time`: an ECG on 0, a 1 mV sine of 10 n Hz on n. */
double world_input(unsigned channel, double time, double span);
double subject_ecg(double time);
double subject_breath(double time);
double subject_beat_time(long beat);
