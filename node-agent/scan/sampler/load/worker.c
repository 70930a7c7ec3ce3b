// quietnode-load KIND CPU BYTES SLOT PARENT: keeps one CPU busy until it is killed. Only a scan starts it. It shares its
// address space with nothing and never unmaps a page, so it gives the kernel no TLB to shoot down.
#define _GNU_SOURCE
#include <sched.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>

#include "../native/linux.h"

// worker.ts has the same descriptor, size of a slot and exit code.
enum { BOARD_DESCRIPTOR = 3, SLOT_WORDS = 8, CPU_GONE = 3, BAD_CALL = 2, REFUSED = 4 };
enum { MAX_CPUS = 8192, MPOL_LOCAL = 4, FUTEX_WAIT = 0, FUTEX_WAKE = 1, LINE = 64, CHUNK = 64 * 1024, SLICE = 10 * MS };

struct worker {
  long cpu, bytes, at;
  char *memory;
  int64_t *board; // Slot 0 is a futex, and each other slot is a worker's CPU time.
};

// Integer and floating-point work that stays in the registers.
static void compute(struct worker *w) {
  uint64_t bits = tick() + w->cpu;
  double sum = 1;
  for (int round = 0; round < 20000; round++) {
    bits = bits * 6364136223846793005u + 1;
    sum = sum / 3 + (int32_t)(bits >> 32);
  }
  __asm__ volatile("" : : "x"(sum));
}

// Ordinary stores crowd the shared cache. Non-temporal stores reach memory however large the cache is.
static void stream(struct worker *w) {
  char *chunk = w->memory + w->at;
  for (long at = 0; at < CHUNK / 2; at += LINE) ++*(volatile char *)(chunk + at);
  for (long at = CHUNK / 2; at < CHUNK; at += sizeof at) __asm__ volatile("movnti %1, %0" : "=m"(*(long *)(chunk + at)) : "r"(at));
  w->at = (w->at + CHUNK) % w->bytes;
}

// Wakes a worker on any CPU, works a little, and sleeps until another worker wakes it.
static void hand_over(struct worker *w) {
  struct timespec patience = {.tv_nsec = 20 * US};
  sys(SYS_futex, w->board, FUTEX_WAKE, 1);
  compute(w);
  sys(SYS_futex, w->board, FUTEX_WAIT, 0, &patience);
}

typedef void (*step)(struct worker *);

static step step_of(char initial, int64_t now) {
  if (initial == 'a') initial = "cms"[now / SLICE % 3];
  return initial == 'c' ? compute : initial == 'm' ? stream : hand_over;
}

static int take_cpu(long cpu) {
  static uint64_t mask[MAX_CPUS / 64];
  mask[cpu / 64] = 1ull << cpu % 64;
  return sys(SYS_sched_setaffinity, 0, sizeof mask, mask) == 0;
}

// Hotplug and a changed cpuset undo the affinity, and may move the process to a watched CPU.
static int keep_cpu(long cpu) {
  unsigned now = 0;
  sys(SYS_getcpu, &now);
  return now == cpu || take_cpu(cpu);
}

static long number(const char *digits) {
  long value = 0;
  while (*digits) value = value * 10 + *digits++ - '0';
  return value;
}

static int run(long count, char **words) {
  if (count != 6) return BAD_CALL;
  struct worker w = {.cpu = number(words[2]), .bytes = number(words[3])};
  long slot = number(words[4]), lowest = 0;
  if (w.cpu >= MAX_CPUS || w.bytes < CHUNK || w.bytes % CHUNK) return BAD_CALL;
  sys(SYS_prctl, PR_SET_PDEATHSIG, SIGKILL);
  if (sys(SYS_getppid) != number(words[5])) return BAD_CALL; // The parent died before PDEATHSIG was set.
  if (!take_cpu(w.cpu)) return CPU_GONE;
  // Collapsing huge pages and NUMA balancing both send work to other CPUs.
  sys(SYS_prctl, PR_SET_THP_DISABLE, 1);
  sys(SYS_set_mempolicy, MPOL_LOCAL);
  w.board = (void *)sys(SYS_mmap, 0, (slot + 1) * SLOT_WORDS * 8, PROT_READ | PROT_WRITE, MAP_SHARED, BOARD_DESCRIPTOR);
  w.memory = (void *)sys(SYS_mmap, 0, w.bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1);
  // Every other task comes first, the scan's own reader among them.
  if ((long)w.board < 0 || (long)w.memory < 0 || sys(SYS_sched_setscheduler, 0, SCHED_IDLE, &lowest) != 0) return REFUSED;
  while (keep_cpu(w.cpu)) {
    int64_t ran = clock_ns(CLOCK_THREAD_CPUTIME_ID);
    __atomic_store_n(w.board + slot * SLOT_WORDS, ran + 1, __ATOMIC_RELAXED);
    step_of(words[1][0], ran)(&w);
  }
  return CPU_GONE;
}

// The kernel leaves the number of arguments on the stack, and the arguments above it.
__attribute__((used)) static void start(long *stack) { sys(SYS_exit_group, run(stack[0], (char **)(stack + 1))); }
__asm__(".text\n.globl _start\n_start: mov %rsp, %rdi\ncall start");
