#include "core/impedance.h"

#include "core/log.h"

#define POINTS 20u
#define POINT_US 50u
#define SETTLING_CYCLES 20u
#define MAX_CYCLES 1000u

/* 128 + 127 sin(2 pi k / 20) */
static const uint8_t sine[POINTS] = {128, 167, 203, 231, 249, 255, 249, 231, 203, 167,
                                     128, 89,  53,  25,  7,   1,   7,   25,  53,  89};

static struct measurement {
    const struct impedance_probe *probe;
    unsigned channel, capacitor, cycles, point;
    uint64_t due, squares;
    int32_t sums[POINTS], peak;
    enum cause failure;
} self;
static volatile bool done;

enum cause impedance_begin(const struct impedance_probe *probe, unsigned channel, unsigned capacitor, unsigned cycles) {
    if (channel >= probe->channels || capacitor > 2 || !cycles || cycles > MAX_CYCLES) return CAUSE_UNSUPPORTED;
    if (!probe->connect(channel, capacitor)) {
        probe->disconnect();
        return CAUSE_CHIP;
    }
    self = (struct measurement){.probe = probe, .channel = channel, .capacitor = capacitor, .cycles = cycles};
    self.due = hal_now() + POINT_US;
    done = false;
    return CAUSE_NONE;
}

uint64_t impedance_step(uint64_t now) {
    if (now < self.due) return self.due;
    int32_t sample = 0;
    if (now > self.due + POINT_US / 2) self.failure = CAUSE_TIMING;
    else if (!self.probe->step(self.channel, sine[self.point % POINTS], &sample)) self.failure = CAUSE_CHIP;
    if (self.point >= SETTLING_CYCLES * POINTS) {
        self.sums[self.point % POINTS] += sample;
        self.squares += (uint64_t)((int64_t)sample * sample);
        self.peak = MAX(self.peak, sample < 0 ? -sample : sample);
    }
    done = self.failure || ++self.point == (SETTLING_CYCLES + self.cycles) * POINTS;
    self.due += POINT_US;
    return done ? NEVER : self.due;
}

bool impedance_is_done(void) { return done; }

void impedance_end(void) {
    if (!self.probe->disconnect()) self.failure = CAUSE_CHIP;
    uint8_t bytes[19 + 4 * POINTS];
    struct writer record = WRITER(bytes);
    put(&record, done ? self.failure : CAUSE_CANCELLED, 1);
    put(&record, self.channel, 1);
    put(&record, self.capacitor, 1);
    put(&record, self.cycles, 4);
    put(&record, (uint32_t)self.peak, 4);
    put(&record, self.squares, 8);
    for (unsigned i = 0; i < POINTS; i++) put(&record, (uint32_t)self.sums[i], 4);
    log_append(KIND_IMPEDANCE, &record);
}
