// quietnode-anchor: sleeps until its standard input is closed. Only SIGKILL ends it sooner. It sleeps on CPUs that a
// scan watches, so it must never wake, as Node would for its timers.
#include <signal.h>
#include <unistd.h>

#include "../sampler/native/linux.h"

__attribute__((used)) static void start(void) {
  uint64_t all = UINT64_MAX;
  char byte;
  sys(SYS_rt_sigprocmask, SIG_BLOCK, &all, 0, sizeof all);
  sys(SYS_read, STDIN_FILENO, &byte, 1);
  sys(SYS_exit_group, 0);
}
__asm__(".text\n.globl _start\n_start: call start");
