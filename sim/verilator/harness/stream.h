// The two ends of an AXI4-Stream path through the core, and its measurements.
#pragma once

#include "model.h"
#include "pacing.h"
#include "protocol.h"

namespace mcnic {

// Queues hold each frame as its length, its tdest << 16 | tuser, and its bytes.
constexpr size_t kFrameHeaderBytes = 8;

// Offers queued frames to one of the core's inputs.
class Source {
  public:
    explicit Source(const StreamSignals& signals);

    void push(const uint8_t* data, size_t size, uint16_t user);
    void start_repeating();
    void stop_repeating() { repeating_ = false; }
    void pace(uint32_t chance, Random& seeds);
    bool empty() const { return frame_ == queue_.size(); }
    // Withdraws the beat on offer, and the rest of its frame if some has gone in.
    void reset();

    void drive();
    struct Sample {
        bool offered, taken, last;
    };
    Sample sample();

  private:
    void offer_beat();
    void withdraw();
    void fill_with_junk();
    void next_frame();

    StreamSignals signals_;
    Pauses idles_;
    Random junk_;
    Bytes queue_;
    size_t frame_ = 0;  // where the current frame starts in the queue
    size_t beat_ = 0;   // beats of it that have gone in
    size_t repeat_from_ = 0;
    bool repeating_ = false, offering_ = false, last_ = false, valid_ = false;
};

// Takes frames from one of the core's outputs and holds it to the AXI rules.
class Sink {
  public:
    explicit Sink(const StreamSignals& signals);

    void pace(uint32_t chance, Random& seeds) { pauses_ = Pauses(chance, seeds.next()); }
    void reset();

    void drive() { signals_.ready.set(ready_ = !pauses_.pause()); }
    struct Sample {
        bool offered, taken, last;
    };
    Sample sample();

    // The frame whose last beat was just taken.
    const Bytes& frame() const { return frame_; }
    uint32_t sideband() const { return beat_.dest << 16 | beat_.user; }

  private:
    struct Beat {
        uint8_t data[kMaxBeatBytes];
        uint64_t keep;
        uint32_t user, dest;
        bool last;
    };

    Beat read_beat() const;
    void take_beat();
    [[noreturn]] void fault(const char* rule) const;

    StreamSignals signals_;
    Pauses pauses_;
    Beat beat_{};
    Bytes frame_;
    size_t beats_ = 0;  // of the frame under way
    uint32_t first_user_ = 0, first_dest_ = 0;
    bool ready_ = true, refused_ = false, users_follow_pattern_ = true, users_all_zero_ = true;
};

// One direction of one port.
class Path {
  public:
    Path(const StreamSignals& in, const StreamSignals& out) : source(in), sink(out) {}

    struct Activity {
        bool pending, took_input;
    };
    Activity sample(uint64_t clock, bool during_access);

    // Appends the counts and the kept frames. The counts start again unless more is set.
    void report(Bytes& to, bool more);
    void forget();

    Source source;
    Sink sink;
    bool keep_output = true;  // for report()
    int tap = -1;             // a device that also gets the output

  private:
    void deliver();

    static constexpr uint64_t kNever = UINT64_MAX;
    struct Counts {
        uint64_t frames_in = 0, beats = 0, beats_during_access = 0, stalls = 0;
        uint64_t first_offer = kNever, first_in = kNever, first_out = kNever, last_beat = 0;
    } counts_;
    Bytes kept_;
    uint64_t kept_frames_ = 0, lost_frames_ = 0;
};

}  // namespace mcnic
