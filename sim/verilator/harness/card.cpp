#include "card.h"

#include <cstdio>

namespace mcnic {
namespace {

// Both are far beyond what the heaviest pacing causes in a sound core.
constexpr uint64_t kAccessLimitClocks = 20000;
constexpr uint64_t kStreamLimitClocks = 200000;

// A mailbox frame shows at no port until its header has gone through the mapper.
constexpr uint32_t kPipelineClocks = 64, kHeaderReachBytes = 128;

std::string describe_access(uint32_t offset, const char* problem) {
    char text[100];
    std::snprintf(text, sizeof text, "the register access at 0x%x %s", offset, problem);
    return text;
}

}  // namespace

Card::Card(std::unique_ptr<Model> model, uint32_t warm_up)
    : model_(std::move(model)),
      bus_(model_->bus),
      warm_up_(warm_up),
      settle_clocks_(kPipelineClocks + kHeaderReachBytes / model_->ports[0].in[kRx].beat_bytes),
      quiet_from_(ports()) {
    for (const PortSignals& port : model_->ports) {
        for (const size_t direction : {kRx, kTx}) paths_.emplace_back(port.in[direction], port.out[direction]);
    }
    reset();
    while (!quiet()) clock();
}

void Card::clock() {
    bus_.drive();
    for (Path& path : paths_) {
        path.source.drive();
        path.sink.drive();
    }
    tick_ = !tick_ && ticks_owed_ > 0;
    model_->watchdog_tick.set(tick_);
    model_->fall();

    clocks_++;
    bool pending = false, took_input = false;
    for (size_t i = 0; i < paths_.size(); i++) {
        const Path::Activity activity = paths_[i].sample(clocks_, bus_.busy());
        if (activity.pending) expect_activity(i / kDirections);
        pending |= activity.pending;
        took_input |= activity.took_input;
    }
    bus_.sample();
    model_->rise();

    if (tick_) ticks_owed_--, last_tick_ = clocks_;
    clocks_without_input_ = pending && !took_input && !bus_.busy() ? clocks_without_input_ + 1 : 0;
    if (clocks_without_input_ > kStreamLimitClocks) throw Fault("the core has hung: it takes no input, or its output never ends");
}

void Card::reset() {
    for (Path& path : paths_) {
        path.source.reset();
        path.sink.reset();
    }
    bus_.drive();
    model_->watchdog_tick.set(tick_ = false);
    model_->reset.set(1);
    model_->fall();
    model_->rise();
    model_->reset.set(0);
    clocks_++;
    // Like a real core, an idle one goes on to clear its tables unprompted.
    quiet_from_.assign(ports(), clocks_ + warm_up_);
}

void Card::pace(const Pacing& pacing, uint32_t seed) {
    pacing_ = pacing;
    seeds_ = Random(seed);
    restart_pacing();
}

void Card::restart_pacing() {
    bus_.pace(pacing_, seeds_);
    overlaps_ = Random(seeds_.next());
    for (Path& path : paths_) {
        path.source.pace(pacing_.idle, seeds_);
        path.sink.pace(pacing_.backpressure, seeds_);
    }
}

uint32_t Card::read(uint32_t offset) {
    bus_.start_read(offset);
    finish_access(offset);
    if (!bus_.read_okay()) throw Fault(describe_access(offset, "was a read that got an error response"));
    return bus_.read_data();
}

bool Card::write(uint32_t offset, uint32_t value, uint32_t strobes) {
    // An awkward master reads while it writes. The first register is a constant,
    // so the harness knows the answer.
    const bool overlap = pacing_.idle != 0 && overlaps_.next() % 4 == 0;
    if (overlap) {
        if (!first_register_) first_register_ = read(0);
        bus_.start_read(0);
    }
    bus_.start_write(offset, value, strobes);
    finish_access(offset);
    if (overlap && bus_.read_data() != *first_register_) throw Fault(describe_access(offset, "disturbed a read beside it"));
    for (size_t port = 0; port < ports(); port++) expect_activity(port);
    return bus_.write_okay();
}

void Card::finish_access(uint32_t offset) {
    for (const uint64_t deadline = clocks_ + kAccessLimitClocks; bus_.busy(); clock()) {
        if (clocks_ > deadline) throw Fault(describe_access(offset, "never finished"));
    }
}

}  // namespace mcnic
