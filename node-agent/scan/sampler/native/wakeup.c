// The wakeup test's loop, which measures as cyclictest does: it sleeps until a deadline, and takes how late it woke.
// All else is done after the clock has been read. Times are in nanoseconds, and count from the start.
#define _GNU_SOURCE
#include <sched.h>
#include <signal.h>
#include <sys/prctl.h>

#include "sampling.h"
#include "schedule.h"

struct sleeper {
  struct ring *ring;
  int64_t smis;
  int is_on_cpu;
};

static const uint64_t CONTINUED = 1ull << (SIGCONT - 1);

// A blocked SIGCONT still continues a process, and then stays pending.
static int was_suspended(void) {
  struct timespec no_wait = {0};
  return sys(SYS_rt_sigtimedwait, &CONTINUED, 0, &no_wait, sizeof CONTINUED) == SIGCONT;
}

static int is_on_own_cpu(struct sleeper *w) {
  unsigned cpu = 0;
  must(sys(SYS_getcpu, &cpu));
  return cpu == CONTROL(cpu);
}

// Gives the time at which the sampler woke.
static int64_t sleep_until(struct sleeper *w, int64_t at) {
  const int64_t start = CONTROL(startNs);
  struct timespec deadline = {(start + at) / SECOND, (start + at) % SECOND};
  while (must(sys(SYS_clock_nanosleep, CLOCK_MONOTONIC, TIMER_ABSTIME, &deadline)) == -EINTR) {}
  return clock_ns(CLOCK_MONOTONIC) - start;
}

// Hotplug or a changed cpuset may have moved the process. Reading the SMI counter from elsewhere interrupts its CPU.
static int64_t return_to_cpu(struct sleeper *w) {
  take_cpu(w->ring);
  w->is_on_cpu = is_on_own_cpu(w);
  if (w->is_on_cpu) w->smis = smi_count(w->ring);
  return clock_ns(CLOCK_MONOTONIC) - CONTROL(startNs);
}

static void count_wakeup(struct sleeper *w, int64_t deadline, int64_t late) {
  int is_notable = late > CONTROL(notableNs);
  w->is_on_cpu = is_on_own_cpu(w);
  int64_t smis_before = w->smis;
  if (w->is_on_cpu) w->smis = smi_count(w->ring);
  if (!w->is_on_cpu || (is_notable && was_suspended())) return raise_to(TOTAL(pausedMaxNs), late);
  tally(w->ring, late, 1);
  add(TOTAL(observedNs), CONTROL(intervalNs) * (1 + late / CONTROL(intervalNs)));
  if (is_notable)
    record(w->ring, (struct gap){.atNs = deadline, .durationNs = late, .smis = smis_between(smis_before, w->smis)});
}

// Deadlines that have passed are skipped, so a long stall is one sample.
static int64_t deadline_after(struct sleeper *w, int64_t at) {
  int64_t interval = CONTROL(intervalNs), first = random_at(CONTROL(seed), CONTROL(cpu)) % interval;
  return at < first ? first : at + interval - (at - first) % interval;
}

void time_wakeups(struct ring *ring) {
  struct sleeper sleeper = {.ring = ring}, *w = &sleeper;
  struct sched_param priority = {.sched_priority = CONTROL(priority)};
  must(sys(SYS_rt_sigprocmask, SIG_BLOCK, &CONTINUED, 0, sizeof CONTINUED));
  set(TOTAL(realTime), sys(SYS_sched_setscheduler, 0, SCHED_FIFO, &priority) == 0);
  sys(SYS_prctl, PR_SET_TIMERSLACK, 1); // An ordinary task's timers are 50 µs late on purpose.
  int64_t at = return_to_cpu(w), deadline;
  while (!CONTROL(stop) && (deadline = deadline_after(w, at)) < CONTROL(durationNs)) {
    set(TOTAL(aliveAtNs), deadline);
    if (w->is_on_cpu) {
      at = sleep_until(w, deadline);
      count_wakeup(w, deadline, most(0, at - deadline));
    } else {
      add(TOTAL(displaced), 1);
      nap(RETRY_CPU_AFTER);
      at = return_to_cpu(w);
    }
  }
}
