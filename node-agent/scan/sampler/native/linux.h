// System calls without a C library, so that one small static program runs on any x86-64 Linux.
#pragma once
#include <errno.h>
#include <stdint.h>
#include <sys/syscall.h>
#include <time.h>

// Gives the call's result, or minus its errno.
static inline long system_call(long number, long a, long b, long c, long d, long e, long f) {
  register long r10 __asm__("r10") = d, r8 __asm__("r8") = e, r9 __asm__("r9") = f;
  __asm__ volatile("syscall" : "+a"(number) : "D"(a), "S"(b), "d"(c), "r"(r10), "r"(r8), "r"(r9) : "rcx", "r11", "memory");
  return number;
}
#define WITH_SIX(number, a, b, c, d, e, f, ...) \
  system_call(number, (long)(a), (long)(b), (long)(c), (long)(d), (long)(e), (long)(f))
#define sys(...) WITH_SIX(__VA_ARGS__, 0, 0, 0, 0, 0, 0, 0)

// For a call without which the process would measure nonsense, or not end. The exit code tells the errno.
enum { EXIT_REFUSED = 64 };
static inline long must(long result) {
  if (result < 0 && result != -EINTR) sys(SYS_exit_group, EXIT_REFUSED - result);
  return result;
}

enum { US = 1000, MS = 1000 * US, SECOND = 1000 * MS, PAGE = 4096 };

static inline int64_t least(int64_t a, int64_t b) { return a < b ? a : b; }
static inline int64_t most(int64_t a, int64_t b) { return a > b ? a : b; }
static inline uint64_t tick(void) { return __builtin_ia32_rdtsc(); }

static inline int64_t clock_ns(clockid_t clock) {
  struct timespec now = {0};
  must(sys(SYS_clock_gettime, clock, &now));
  return now.tv_sec * SECOND + now.tv_nsec;
}

// `ns` must be under a second.
static inline void nap(int64_t ns) {
  struct timespec length = {.tv_nsec = ns};
  if (ns > 0) must(sys(SYS_nanosleep, &length));
}
