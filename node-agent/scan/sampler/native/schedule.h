// Which moments are watched.
#pragma once
#include "linux.h"

struct schedule {
  int64_t duration, width, window, seed;
};

// A stretch of time that is all watched, or all rest.
struct stretch {
  int is_watched;
  int64_t until;
};

// Murmur3's finalizer, over a sequence with an odd step.
static inline uint64_t random_at(uint64_t seed, uint64_t index) {
  uint64_t bits = seed + index * 0x9e3779b97f4a7c15;
  bits = (bits ^ bits >> 33) * 0xff51afd7ed558ccd;
  bits = (bits ^ bits >> 33) * 0xc4ceb9fe1a85ec53;
  return bits ^ bits >> 33;
}

// Each window's width starts at a random offset, and wraps round the window's end. So every moment is equally likely to
// be watched, independently of other windows, and no period can hide. A last, partial window starts with its width.
static inline struct stretch stretch_at(struct schedule plan, int64_t at) {
  if (at < 0) return (struct stretch){0, 0};
  int64_t index = at / plan.window, end = (index + 1) * plan.window;
  int64_t offset = end > plan.duration ? 0 : random_at(plan.seed, index) % plan.window;
  int64_t into_width = (at % plan.window + plan.window - offset) % plan.window;
  int is_watched = into_width < plan.width;
  int64_t left = (is_watched ? plan.width : plan.window) - into_width;
  return (struct stretch){is_watched && at < plan.duration, least(at + left, least(end, plan.duration))};
}
