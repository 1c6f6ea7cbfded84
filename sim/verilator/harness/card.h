// The model with everything that drives it, advanced one clock at a time.
#pragma once

#include <algorithm>
#include <optional>

#include "bus.h"
#include "stream.h"

namespace mcnic {

class Card {
  public:
    // Resets the model and gives it warm_up clocks to clear its tables.
    Card(std::unique_ptr<Model> model, uint32_t warm_up);

    void clock();
    void reset();
    void pace(const Pacing& pacing, uint32_t seed);
    // Starts the pauses afresh, so that they do not depend on how long the card idled.
    void restart_pacing();

    uint32_t read(uint32_t offset);
    // Returns whether the core answered OKAY.
    bool write(uint32_t offset, uint32_t value, uint32_t strobes);

    // Ticks reach the core as the clock runs, one on every other clock.
    void add_milliseconds(uint64_t count) { ticks_owed_ += count; }
    // Whether every tick has gone in and has had time to show.
    bool ticks_delivered() const { return ticks_owed_ == 0 && clocks_ >= last_tick_ + kTickShowsClocks; }

    // Whether the streams have been empty, and the registers unwritten, for long
    // enough that nothing more can come out.
    bool quiet(size_t port) const { return clocks_ >= quiet_from_[port]; }
    bool quiet() const { return clocks_ >= *std::max_element(quiet_from_.begin(), quiet_from_.end()); }
    void expect_activity(size_t port) { quiet_from_[port] = std::max(quiet_from_[port], clocks_ + settle_clocks_); }

    bool irq() const { return model_->irq.get(); }
    uint64_t clocks() const { return clocks_; }
    uint32_t register_bytes() const { return model_->register_bytes; }
    size_t ports() const { return model_->ports.size(); }
    Path& path(size_t port, size_t direction) { return paths_[port * kDirections + direction]; }
    std::vector<Path>& paths() { return paths_; }

  private:
    static constexpr uint64_t kTickShowsClocks = 16;

    void finish_access(uint32_t offset);

    std::unique_ptr<Model> model_;
    BusMaster bus_;
    uint32_t warm_up_, settle_clocks_;
    std::vector<uint64_t> quiet_from_;  // for each port
    std::vector<Path> paths_;
    Pacing pacing_;
    Random seeds_, overlaps_;
    std::optional<uint32_t> first_register_;
    uint64_t clocks_ = 0, clocks_without_input_ = 0, ticks_owed_ = 0, last_tick_ = 0;
    bool tick_ = false;
};

}  // namespace mcnic
