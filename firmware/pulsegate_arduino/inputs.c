#include "inputs.h"

#include <avr/interrupt.h>
#include <stddef.h>

#include "clock.h"
#include "link.h"

#define ANALOGUE_PINS 6
#define CONVERSION MICROS(200) // 104 us, and room for the interrupt of a pulse
#define LONGEST_PERIOD MILLIS(10)
#define EDGE_BATCH MILLIS(4)
#define CONVERTER_ON (_BV(ADEN) | _BV(ADIE) | _BV(ADPS2) | _BV(ADPS1) | _BV(ADPS0))

uint8_t inputs_sampled;

static uint8_t pins[ANALOGUE_PINS], pin_count, pin_index, block_values, filled;
static uint16_t period, next_scan;
static volatile bool sampling_on, scanning;
static Block blocks[2];
static volatile uint8_t filling;
static volatile bool other_is_full;

static volatile uint32_t edge_times[EDGES_HELD];
static volatile uint8_t edges_stamped, edges_taken;

ISR(TIMER1_COMPB_vect) {
    if (!sampling_on || (int16_t)(TCNT1 - next_scan) < 0) return;
    if (!scanning) {
        ADCSRA = CONVERTER_ON | _BV(ADSC);
        scanning = true;
        if (!filled) blocks[filling].time = clock_extend(next_scan);
    } else {
        filled = UINT8_MAX; // this scan is missed, so the block is dropped and the host sees a gap
    }
    next_scan += period;
    OCR1B = next_scan;
}

ISR(ADC_vect) {
    if (!scanning) return;
    uint16_t value = ADC;
    if (++pin_index == pin_count) pin_index = 0;
    ADMUX = pins[pin_index];
    if (pin_index) ADCSRA = CONVERTER_ON | _BV(ADSC);
    if (filled != UINT8_MAX) blocks[filling].values[filled++] = value;
    if (pin_index) return;
    scanning = false;
    if (filled == block_values && !other_is_full) {
        filling ^= 1;
        other_is_full = true;
    }
    if (filled >= block_values) filled = 0;
}

ISR(TIMER1_CAPT_vect) {
    uint8_t count = edges_stamped;
    edge_times[count++ % EDGES_HELD] = clock_extend(ICR1);
    edges_stamped = count;
    // Noise on the pin must not take all of the processor's time.
    if ((uint8_t)(count - edges_taken) == EDGES_HELD) TIMSK1 &= (uint8_t)~_BV(ICIE1);
}

bool inputs_configure(const Sampling *sampling) {
    sampling_on = false; // in this order, so that no interrupt sets the later ones again
    scanning = false;
    other_is_full = false;
    ADCSRA = _BV(ADIF);
    inputs_sampled = pin_count = pin_index = filled = 0;
    uint8_t control = sampling->falling ? TCCR1B & (uint8_t)~_BV(ICES1) : TCCR1B | _BV(ICES1);
    if (control != TCCR1B) TCCR1B = control;
    for (uint8_t pin = 0; pin < ANALOGUE_PINS; pin++) {
        if (sampling->inputs >> pin & 1) pins[pin_count++] = _BV(REFS0) | pin;
    }
    if (!pin_count) return true;
    period = sampling->period;
    if (period < pin_count * CONVERSION || period > LONGEST_PERIOD) return false;
    if (!sampling->scans || sampling->scans * pin_count > BLOCK_VALUES) return false;
    block_values = (uint8_t)(sampling->scans * pin_count);
    inputs_sampled = DIDR0 = sampling->inputs & (_BV(ANALOGUE_PINS) - 1);
    ADMUX = pins[0];
    ADCSRA = CONVERTER_ON | _BV(ADSC); // the first conversion takes twice as long, and is not used
    cli();
    next_scan = TCNT1 + MILLIS(2);
    OCR1B = next_scan;
    sampling_on = true;
    sei();
    return true;
}

static void send_edges(void) {
    static Edges edges = {.kind = EDGES};
    uint8_t count = 0;
    while (edges_taken != edges_stamped && count < EDGES_HELD) {
        edges.times[count++] = edge_times[edges_taken % EDGES_HELD];
        edges_taken++;
    }
    cli();
    if ((uint8_t)(edges_stamped - edges_taken) < EDGES_HELD) TIMSK1 |= _BV(ICIE1);
    sei();
    link_send(&edges, (uint8_t)(offsetof(Edges, times) + count * sizeof(uint32_t)), false);
    edges.before += count;
}

void inputs_send(uint32_t now) {
    static uint32_t edges_sent_at;
    if (other_is_full) {
        Block *block = &blocks[filling ^ 1];
        block->kind = SAMPLES;
        block->inputs = inputs_sampled;
        link_send(block, (uint8_t)(offsetof(Block, values) + block_values * sizeof(uint16_t)), false);
        other_is_full = false;
    } else if (edges_taken != edges_stamped && now - edges_sent_at >= EDGE_BATCH) {
        edges_sent_at = now;
        send_edges();
    }
}
