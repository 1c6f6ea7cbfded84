// Seeded junk, idles and back-pressure.
#pragma once

#include <cstdint>

namespace mcnic {

// SplitMix64: quick, and good from any seed.
class Random {
  public:
    explicit Random(uint64_t seed = 0) : state_(seed) {}

    uint64_t next() {
        uint64_t z = state_ += 0x9e3779b97f4a7c15;
        z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9;
        z = (z ^ z >> 27) * 0x94d049bb133111eb;
        return z ^ z >> 31;
    }

  private:
    uint64_t state_;
};

// Chances are fractions of 2^32.
struct Pacing {
    uint32_t idle = 0, backpressure = 0;
};

// Decides, clock by clock, whether one side of a handshake holds back.
class Pauses {
  public:
    Pauses() = default;
    Pauses(uint32_t chance, uint64_t seed) : random_(seed), chance_(chance) {}

    bool pause() {
        if (chance_ == 0) return false;
        if (run_ > 0) return run_--, true;
        const uint64_t draw = random_.next();
        if (static_cast<uint32_t>(draw) >= chance_) return false;
        // A rare long pause fills or drains every buffer in the core.
        if ((draw >> 32) % kLongPauseOdds == 0) run_ = (draw >> 48) % kLongestPause;
        return true;
    }

  private:
    static constexpr unsigned kLongPauseOdds = 128, kLongestPause = 160;

    Random random_;
    uint32_t chance_ = 0;
    unsigned run_ = 0;
};

}  // namespace mcnic
