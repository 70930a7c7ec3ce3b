// quietnode-sampler: one process for each watched CPU. It shares its address space with nothing, so no other thread's
// work on memory interrupts that CPU. Only a scan starts it, as `calibrate`, `watch SCHEDSTAT` or `wakeup`.
#define _GNU_SOURCE
#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <unistd.h>

#include "sampling.h"

enum { MPOL_LOCAL = 4, STACK_USED = 2 * PAGE, STACK_GIVEN = 64 * PAGE, BAD_CALL = 2 };

struct instant {
  int64_t ns, ticks;
};

// Reads the counter and the kernel's clock as close together as it can.
static struct instant read_both_clocks(void) {
  struct instant best = {0};
  uint64_t narrowest = UINT64_MAX;
  for (int attempt = 0; attempt < 32; attempt++) {
    uint64_t before = tick();
    int64_t now = clock_ns(CLOCK_MONOTONIC_RAW);
    uint64_t spread = tick() - before;
    if (spread >= narrowest) continue;
    narrowest = spread;
    best = (struct instant){now, before + spread / 2};
  }
  return best;
}

// Writes the length of one stretch of time in nanoseconds and in ticks.
static int calibrate(void) {
  struct instant from = read_both_clocks();
  nap(20 * MS);
  struct instant to = read_both_clocks(), length = {to.ns - from.ns, to.ticks - from.ticks};
  return sys(SYS_write, STDOUT_FILENO, &length, sizeof length) != sizeof length;
}

// A page fault would be a gap. NUMA balancing makes even locked pages fault, unless they have a policy of their own.
__attribute__((noinline)) static void lock_memory(struct ring *ring) {
  volatile char stack[STACK_USED];
  // The kernel starts a process with far more stack than the loops need, and all of it would be locked.
  sys(SYS_munmap, ((long)stack & -PAGE) - PAGE - STACK_GIVEN, STACK_GIVEN);
  struct rlimit limit = {0};
  if (sys(SYS_getrlimit, RLIMIT_MEMLOCK, &limit) == 0)
    sys(SYS_setrlimit, RLIMIT_MEMLOCK, &((struct rlimit){limit.rlim_max, limit.rlim_max}));
  set(&ring->totals.policyErrno, -sys(SYS_set_mempolicy, MPOL_LOCAL));
  raise_to(&ring->totals.lockErrno, -sys(SYS_mlockall, MCL_CURRENT));
  for (unsigned at = 0; at < sizeof stack; at += PAGE) stack[at] = 0;
  // An earlier sampler's records may still wait in the ring, so each is written back as it is.
  for (volatile struct gap *gap = ring->gaps; gap < ring->gaps + RING_GAPS; gap++) gap->flags = gap->flags;
  for (unsigned at = 0; at < BUCKETS; at++) add(&ring->buckets[at], 0);
}

// With no path, it times wake-ups.
static int sample(const char *schedstat_path) {
  if (sys(SYS_lseek, RING_DESCRIPTOR, 0, SEEK_END) != RING_BYTES) return BAD_CALL;
  struct ring *ring = (void *)sys(SYS_mmap, 0, RING_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, RING_DESCRIPTOR);
  if ((long)ring < 0) return BAD_CALL;
  must(sys(SYS_prctl, PR_SET_NAME, SAMPLER_NAME));
  must(sys(SYS_prctl, PR_SET_PDEATHSIG, SIGKILL));
  if (sys(SYS_getppid) != get(&ring->control.parent)) return 1; // The parent died before PDEATHSIG was set.
  lock_memory(ring);
  set(&ring->totals.ready, 1);
  while (!get(&ring->control.startNs) && !get(&ring->control.stop)) nap(get(&ring->control.leadNs) / 3);
  if (schedstat_path) watch_cpu(ring, schedstat_path);
  else time_wakeups(ring);
  return 0;
}

static int is(const char *word, const char *expected) {
  while (*word && *word == *expected) word++, expected++;
  return *word == *expected;
}

static int run(long count, char **words) {
  if (count == 2 && is(words[1], "calibrate")) return calibrate();
  if (count == 3 && is(words[1], "watch")) return sample(words[2]);
  if (count == 2 && is(words[1], "wakeup")) return sample(0);
  return BAD_CALL;
}

// The kernel leaves the number of arguments on the stack, and the arguments above it.
__attribute__((used)) static void start(long *stack) { sys(SYS_exit_group, run(stack[0], (char **)(stack + 1))); }
__asm__(".text\n.globl _start\n_start: mov %rsp, %rdi\ncall start");
