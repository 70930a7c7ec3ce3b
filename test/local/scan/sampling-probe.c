// Gives the native sampler's counting made-up samples, in the ring of a test. One tick is a nanosecond.
//   tally NS...  |  deadline AT  |  noise BEFORE GAP PROBE_DELAY WAITED FLAGS  |  interrupt READ  |  sleep AT
//   record MARKER_WORKS [COUNT AT LENGTH WAITED SMIS FLAGS]..., with one gap each millisecond
#define _GNU_SOURCE
#include <stdint.h>

// A counter that takes 100 ns to read. An interrupt of 1 ms follows one of the readings.
static uint64_t clock_now, reads_to_interrupt;
static uint64_t read_counter(void) {
  uint64_t reading = clock_now += 100;
  if (--reads_to_interrupt > 0) return reading;
  clock_now += 1000000;
  __asm__ volatile("mov %0, %%es" : : "r"(0));
  return reading;
}
#define __builtin_ia32_rdtsc read_counter

#include "watch.c"
#include "wakeup.c"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int main(int count, char **words) {
  struct ring *ring = mmap(0, RING_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, RING_DESCRIPTOR, 0);
  if (!strcmp(words[1], "tally"))
    for (int at = 2; at < count; at++) tally(ring, atoll(words[at]), 1);
  if (!strcmp(words[1], "deadline"))
    printf("%ld", (long)deadline_after(&(struct sleeper){.ring = ring}, atoll(words[2])));
  if (!strcmp(words[1], "interrupt")) {
    reads_to_interrupt = atoll(words[2]);
    struct spin spun = spin(&(struct watcher){.ring = ring}, SECOND);
    printf("%ld %d", (long)(spun.to - spun.from), spun.flags);
  }
  if (!strcmp(words[1], "sleep")) sleep_until(&(struct sleeper){.ring = ring}, atoll(words[2]));
  if (!strcmp(words[1], "record")) {
    set(&ring->totals.markerWorks, atoi(words[2]));
    for (char **run = words + 3; *run; run += 6)
      for (int64_t at = 0; at < atoll(run[0]) * MS; at += MS)
        record(ring, (struct gap){.atNs = atoll(run[1]) + at, .durationNs = atoll(run[2]), .waitedNs = atoll(run[3]),
                                  .smis = atoll(run[4]), .flags = atoll(run[5])});
  }
  if (!strcmp(words[1], "noise")) {
    int64_t before = atoll(words[2]), length = atoll(words[3]);
    struct spin spun = {.begin = before, .from = before, .to = before + length, .probe_delay = atoll(words[4])};
    struct gap gap = {.atNs = before, .durationNs = length, .waitedNs = atoll(words[5]), .flags = atoi(words[6])};
    count_noise(&(struct watcher){.ring = ring, .least_probe_cost = {2000, 3000}}, spun, gap);
  }
}
