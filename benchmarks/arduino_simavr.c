// An Uno under simavr, for arduino_simavr.py: its serial port, its pins, and a stimulator that answers each trigger.
#include <math.h>
#include <simavr/avr_adc.h>
#include <simavr/avr_ioport.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <stdlib.h>
#include <string.h>

#define HZ 16000000
#define BYTE_CYCLES 640
#define SYNC_DELAY 800
#define SYNC_WIDTH 1600
#define QUEUED 65536
#define TCCR1B 0x81

enum { SENT, TRIGGER, LAMP, TIMER };

typedef struct {
    uint64_t cycle, kind, value;
} Event;

typedef struct {
    avr_t *avr;
    Event events[QUEUED];
    uint8_t incoming[QUEUED];
    uint16_t in_head, in_tail;
    uint32_t count, trigger, syncs;
    uint64_t interrupts_on_at, longest_deaf;
} Uno;

static avr_irq_t *pin(Uno *uno, char port, int bit) { return avr_io_getirq(uno->avr, AVR_IOCTL_IOPORT_GETIRQ(port), bit); }

static void note(Uno *uno, int kind, uint32_t value) {
    if (uno->count < QUEUED) uno->events[uno->count++] = (Event){uno->avr->cycle, kind, value};
}

// From outside, so that it wins over the pin's pull-up.
static void drive(Uno *uno, char port, int bit, int level) {
    avr_ioport_external_t external = {.name = port, .mask = 1 << bit, .value = level << bit};
    avr_ioctl(uno->avr, AVR_IOCTL_IOPORT_SET_EXTERNAL(port), &external);
    avr_raise_irq(pin(uno, port, bit), level);
}

void uno_set_button(Uno *uno, int open) { drive(uno, 'D', 2, open); }
void uno_set_sync(Uno *uno, int level) { drive(uno, 'B', 0, level); }
void uno_answer_triggers(Uno *uno, int on) { uno->syncs = on; }

static avr_cycle_count_t end_sync(avr_t *avr, avr_cycle_count_t when, void *uno) {
    uno_set_sync(uno, 0);
    return 0;
}

static avr_cycle_count_t begin_sync(avr_t *avr, avr_cycle_count_t when, void *uno) {
    uno_set_sync(uno, 1);
    avr_cycle_timer_register(avr, SYNC_WIDTH, end_sync, uno);
    return 0;
}

static void on_trigger(avr_irq_t *irq, uint32_t value, void *param) {
    Uno *uno = param;
    if ((value &= 1) == uno->trigger) return;
    note(uno, TRIGGER, uno->trigger = value);
    if (value && uno->syncs) avr_cycle_timer_register(uno->avr, SYNC_DELAY, begin_sync, uno);
}

static void on_lamp(avr_irq_t *irq, uint32_t value, void *uno) { note(uno, LAMP, value & 1); }
static void on_timer(avr_irq_t *irq, uint32_t value, void *uno) { note(uno, TIMER, value); }
static void on_byte(avr_irq_t *irq, uint32_t value, void *uno) { note(uno, SENT, value); }

// Pin An has a sine of 10 (n + 1) Hz and 2 V around 2.5 V.
static void on_conversion(avr_irq_t *irq, uint32_t value, void *param) {
    Uno *uno = param;
    for (int input = 0; input < 6; input++) {
        double millivolts = 2500 + 2000 * sin(2 * M_PI * 10 * (input + 1) * uno->avr->cycle / HZ);
        avr_raise_irq(avr_io_getirq(uno->avr, AVR_IOCTL_ADC_GETIRQ, input), lround(millivolts));
    }
}

static avr_cycle_count_t feed(avr_t *avr, avr_cycle_count_t when, void *param) {
    Uno *uno = param;
    avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_INPUT), uno->incoming[uno->in_tail++]);
    return uno->in_tail == uno->in_head ? 0 : when + BYTE_CYCLES;
}

void uno_receive(Uno *uno, const uint8_t *data, int size) {
    // simavr itself takes a byte's time over the first.
    if (size && uno->in_tail == uno->in_head) avr_cycle_timer_register(uno->avr, 1, feed, uno);
    while (size--) uno->incoming[uno->in_head++] = *data++;
}

// As by the reset pin, which is what opening the port does.
void uno_reset(Uno *uno) {
    uint32_t flags = 0;
    avr_reset(uno->avr);
    avr_regbit_set(uno->avr, uno->avr->reset_flags.extrf);
    avr_ioctl(uno->avr, AVR_IOCTL_UART_SET_FLAGS('0'), &flags); // or it prints each line, and sleeps when polled
    uno->in_tail = uno->in_head;
    on_trigger(NULL, 0, uno); // the pin floats, and its resistor pulls it down
    uno_set_button(uno, 0);
    uno_set_sync(uno, 0);
}

static void stay_silent(avr_t *avr, const int level, const char *format, va_list arguments) {}

Uno *uno_open(uint8_t *flash, int size, int start) {
    Uno *uno = calloc(1, sizeof *uno);
    avr_global_logger_set(stay_silent);
    avr_t *avr = uno->avr = avr_make_mcu_by_name("atmega328p");
    avr_init(avr);
    avr->frequency = HZ;
    avr->vcc = avr->avcc = avr->aref = 5000;
    avr_loadcode(avr, flash, size, 0);
    avr->codeend = avr->flashend;
    avr->reset_pc = start;
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT), on_byte, uno);
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_OUT_TRIGGER), on_conversion, uno);
    avr_irq_register_notify(pin(uno, 'B', 1), on_trigger, uno);
    avr_irq_register_notify(pin(uno, 'B', 5), on_lamp, uno);
    avr_irq_register_notify(avr_iomem_getirq(avr, TCCR1B, NULL, AVR_IOMEM_IRQ_ALL), on_timer, uno);
    uno_reset(uno);
    return uno;
}

// Returns how many events there were, or -1 if the processor has crashed.
int uno_run(Uno *uno, uint64_t until, Event **events) {
    avr_t *avr = uno->avr;
    uno->count = 0;
    while (avr->cycle < until) {
        if (avr_run(avr) != cpu_Running) return -1;
        if (avr->sreg[S_I]) {
            if (avr->cycle - uno->interrupts_on_at > uno->longest_deaf) uno->longest_deaf = avr->cycle - uno->interrupts_on_at;
            uno->interrupts_on_at = avr->cycle;
        }
    }
    *events = uno->events;
    return uno->count;
}

// The most cycles that interrupts have been off, since the last call.
uint64_t uno_longest_deaf(Uno *uno) {
    uint64_t longest = uno->longest_deaf;
    uno->longest_deaf = 0;
    return longest;
}

void uno_close(Uno *uno) {
    avr_terminate(uno->avr);
    free(uno);
}
