// The least that a loop can do between two reads of the time-stamp counter. Prints its nanoseconds per pass.
#include <stdint.h>
#include <stdio.h>
#include <time.h>

static double cpu_time_ns(void) {
  struct timespec now;
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
  return now.tv_sec * 1e9 + now.tv_nsec;
}

// The median of many short bursts, so that interrupts and other tasks do not count against it.
int main(void) {
  enum { BURSTS = 2001, PASSES = 20000 };
  static double bursts[BURSTS];
  for (int burst = 0; burst < BURSTS; burst++) {
    double began = cpu_time_ns();
    for (int pass = 0; pass < PASSES; pass++) __asm__ volatile("rdtsc" : : : "rax", "rdx");
    double each = (cpu_time_ns() - began) / PASSES;
    int place = burst;
    for (; place > 0 && bursts[place - 1] > each; place--) bursts[place] = bursts[place - 1];
    bursts[place] = each;
  }
  printf("%f\n", bursts[BURSTS / 2]);
  return 0;
}
