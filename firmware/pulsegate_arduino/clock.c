#include "clock.h"

#include <avr/interrupt.h>

volatile uint16_t clock_overflows;

ISR(TIMER1_OVF_vect) { clock_overflows++; }

void clock_start(void) {
    TCCR1A = 0;
    TCCR1B = _BV(ICNC1) | _BV(ICES1) | _BV(CS11);
    TIMSK1 = _BV(TOIE1) | _BV(OCIE1A) | _BV(OCIE1B) | _BV(ICIE1);
}

uint32_t clock_now(void) {
    cli();
    uint32_t now = clock_read();
    sei();
    return now;
}
