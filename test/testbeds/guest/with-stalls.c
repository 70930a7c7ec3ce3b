// with-stalls LENGTH_NS PERIOD_NS[,PERIOD_NS...] FIRST_NS COMMAND...: runs a command while real SMIs of a known length
// recur. Several periods are taken in turn.
//
// QEMU's firmware leaves its SMI handler writable, so this puts in one that spins for the length. A timer of the
// HPET raises the SMIs, and the handler sets it for the next. It works only in the noise-free guest, where the
// time-stamp counter counts nanoseconds.
#include <err.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define HOST_BRIDGE "/sys/bus/pci/devices/0000:00:00.0/config"
#define SMRAM_CONTROL 0x9d
#define SMRAM_OPEN 0x4a
#define SMRAM_CLOSED 0x0a
#define HANDLER_ADDRESS 0xa8000

#define HPET_ADDRESS 0xfed00000
#define NS_PER_TICK 10
// Indices of 32-bit registers.
enum { HPET_CONFIG = 0x10 / 4, HPET_COUNTER = 0xf0 / 4 };
enum { TIMER_CONFIG = 0x140 / 4, TIMER_COMPARATOR = 0x148 / 4, TIMER_MESSAGE = 0x150 / 4 };
#define TIMER_ENABLED (1 << 2)
#define TIMER_SENDS_MESSAGE (1 << 14)
#define SMI_MESSAGE 0x200
#define APIC_ADDRESS 0xfee00000

// The timer's periodic mode fires twice on this clock, so the handler moves the comparator on. It writes the high
// half only on a carry, and first, since a comparator that lies in the past for a moment would fire.
extern const char handler[], handler_settings[];
__asm__(".pushsection .rodata\n"
        ".code16\n"
        "handler:\n"
        "  rdtsc\n"
        "  mov %eax, %esi\n"
        "  mov $0xfed00148, %ebx\n"
        "  mov (%ebx), %eax\n"
        "  mov %cs:0x8004 + handler_settings - handler, %di\n"
        "  addw $4, %cs:0x8004 + handler_settings - handler\n"
        "  andw $0x7ff, %cs:0x8004 + handler_settings - handler\n"
        "  add %cs:0x8008 + handler_settings - handler(%di), %eax\n"
        "  jnc 1f\n"
        "  incl 4(%ebx)\n"
        "1:mov %eax, (%ebx)\n"
        "2:rdtsc\n"
        "  sub %esi, %eax\n"
        "  cmp %cs:0x8000 + handler_settings - handler, %eax\n"
        "  jb 2b\n"
        "  rsm\n"
        "handler_settings:\n"
        ".code64\n"
        ".popsection");

// `next` is the offset in bytes of the next period. The handler's mask depends on PERIODS.
enum { PERIODS = 512 };
struct settings {
  uint32_t length_ns, next, period_ticks[PERIODS];
};

static int file_has(const char *path, const char *word) {
  char text[4096] = {0};
  return read(open(path, O_RDONLY | O_CLOEXEC), text, sizeof text - 1) > 0 && strstr(text, word);
}

static void *map(off_t address) {
  void *page = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED, open("/dev/mem", O_RDWR | O_SYNC | O_CLOEXEC), address);
  if (page == MAP_FAILED) err(2, "/dev/mem");
  return page;
}

static void control_smram(uint8_t value) {
  if (pwrite(open(HOST_BRIDGE, O_WRONLY | O_CLOEXEC), &value, 1, SMRAM_CONTROL) != 1) err(2, HOST_BRIDGE);
}

static void install_handler(struct settings settings) {
  char *smram = map(HANDLER_ADDRESS);
  size_t size = handler_settings - handler;
  control_smram(SMRAM_OPEN);
  memcpy(smram, handler, size);
  memcpy(smram + size, &settings, sizeof settings);
  control_smram(SMRAM_CLOSED);
}

static void start_timer(volatile uint32_t *hpet, uint64_t first_ticks) {
  hpet[HPET_CONFIG] = 0;
  hpet[HPET_COUNTER] = hpet[HPET_COUNTER + 1] = 0;
  hpet[TIMER_MESSAGE] = SMI_MESSAGE;
  hpet[TIMER_MESSAGE + 1] = APIC_ADDRESS;
  hpet[TIMER_CONFIG] = TIMER_ENABLED | TIMER_SENDS_MESSAGE;
  hpet[TIMER_COMPARATOR] = first_ticks;
  hpet[TIMER_COMPARATOR + 1] = first_ticks >> 32;
  hpet[HPET_CONFIG] = 1;
}

static int run(char **command) {
  int status;
  pid_t child = fork();
  if (child == 0) {
    execvp(command[0], command);
    err(127, "%s", command[0]);
  }
  if (child < 0 || waitpid(child, &status, 0) < 0) return 2;
  return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

int main(int argc, char **argv) {
  if (!file_has("/sys/class/dmi/id/sys_vendor", "QEMU") || !file_has("/proc/cmdline", "quietnode.noise_free"))
    errx(2, "this replaces the firmware's SMI handler, so it runs only in the noise-free guest");
  if (argc < 5) errx(2, "usage: with-stalls LENGTH_NS PERIOD_NS[,PERIOD_NS...] FIRST_NS COMMAND...");
  uint64_t length = atof(argv[1]), first = atof(argv[3]);
  struct settings settings = {length};
  char *next = argv[2];
  for (int index = 0; index < PERIODS; index++) {
    uint64_t period = strtod(next, &next);
    if (length > 1e9 || period <= length || period > 40e9)
      errx(2, "the length may be up to 1 s, and each period must be longer, up to 40 s");
    settings.period_ticks[index] = period / NS_PER_TICK;
    next = *next == ',' ? next + 1 : argv[2];
  }

  volatile uint32_t *hpet = map(HPET_ADDRESS);
  install_handler(settings);
  start_timer(hpet, first / NS_PER_TICK);
  int code = run(argv + 4);
  hpet[HPET_CONFIG] = 0;
  return code;
}
