/* TIM2 counts microseconds. Its compare channels are the two alarms and the end of the main loop's sleep. */
#include "ports/stm32g474/port.h"

enum { ENGINE_CHANNEL = 1, SAMPLER_CHANNEL, WAKE_CHANNEL };

uint32_t hal_lock(void) {
    uint32_t key;
    __asm__ volatile("mrs %0, primask\n cpsid i" : "=r"(key) : : "memory");
    return key;
}

void hal_unlock(uint32_t key) { __asm__ volatile("msr primask, %0" : : "r"(key) : "memory"); }

void timer_init(void) {
    TIM2_PSC = CORE_HZ / 1000000 - 1;
    TIM2_ARR = UINT32_MAX;
    TIM2_EGR = BIT(0);
    TIM2_CR1 = BIT(0);
    PENDSV_PRIORITY = PRIORITY_SAMPLER;
    interrupt_enable(TIM2_IRQ, PRIORITY_TIMER);
}

/* The main loop calls this far more often than the counter wraps, which is every 71 minutes. */
uint64_t hal_now(void) {
    static uint64_t last;
    uint32_t key = hal_lock();
    uint64_t now = last += TIM2_CNT - (uint32_t)last;
    hal_unlock(key);
    return now;
}

void hal_wait_until(uint64_t time) {
    while (hal_now() < time) {}
}

static void set_compare(unsigned channel, uint64_t time) {
    uint32_t key = hal_lock();
    TIM2_DIER &= ~BIT(channel);
    if (time != NEVER) {
        TIM2_CCR(channel) = (uint32_t)time;
        TIM2_SR = ~BIT(channel);
        TIM2_DIER |= BIT(channel);
        if (hal_now() >= time) TIM2_EGR = BIT(channel); /* the counter is past it, and would not match */
    }
    hal_unlock(key);
}

void hal_alarm(enum alarm alarm, uint64_t time) {
    set_compare(alarm == ALARM_ENGINE ? ENGINE_CHANNEL : SAMPLER_CHANNEL, time);
}

void timer_interrupt(void) {
    uint32_t due = TIM2_SR & TIM2_DIER;
    TIM2_DIER &= ~due;
    TIM2_SR = ~due;
    if (due & BIT(SAMPLER_CHANNEL)) SCB_ICSR = BIT(28); /* PendSV runs it, below this priority */
    if (due & BIT(ENGINE_CHANNEL)) engine_on_alarm();
    interrupted = true;
}

void timer_sleep(uint64_t until) {
    set_compare(WAKE_CHANNEL, until);
    uint32_t key = hal_lock();
    if (!interrupted) __asm__ volatile("wfi"); /* a pending interrupt ends it, although it is held off */
    hal_unlock(key);
    __asm__ volatile("isb" : : : "memory");
    interrupted = false;
}
