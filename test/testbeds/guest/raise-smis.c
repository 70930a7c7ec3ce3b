// raise-smis COUNT PERIOD_MS: each write to the APM control port raises an SMI on the CPU that makes it.
#include <stdio.h>
#include <stdlib.h>
#include <sys/io.h>
#include <unistd.h>

#define APM_CONTROL 0xb2
#define UNUSED_COMMAND 0x55

int main(int argc, char **argv) {
  if (argc != 3) return 2;
  if (ioperm(APM_CONTROL, 1, 1) != 0) {
    perror("ioperm");
    return 1;
  }
  for (long left = atol(argv[1]); left > 0; left--) {
    outb(UNUSED_COMMAND, APM_CONTROL);
    if (left > 1) usleep(atof(argv[2]) * 1000);
  }
  return 0;
}
