#include "stream.h"

#include <unistd.h>

#include <algorithm>

namespace mcnic {
namespace {

uint64_t keep_mask(size_t bytes) { return bytes < 64 ? (uint64_t{1} << bytes) - 1 : ~uint64_t{0}; }

// Every beat but the last has its frame's tuser scrambled by its position. This
// shows that tuser travels with its own beat, and that only the last one counts.
uint16_t user_scramble(size_t beat) { return static_cast<uint16_t>((beat + 1) * 0x9e37); }

}  // namespace

Source::Source(const StreamSignals& signals) : signals_(signals) { withdraw(); }

void Source::push(const uint8_t* data, size_t size, uint16_t user) {
    if (size == 0 || size > kMaxFrameBytes) throw BadRequest("a frame is empty or too long");
    if (queue_.size() + kFrameHeaderBytes + size > kMaxQueueBytes) {
        throw BadRequest("more than 256 MiB of frames are queued: collect more often");
    }
    const uint32_t header[] = {static_cast<uint32_t>(size), user};
    append(queue_, header, sizeof header);
    append(queue_, data, size);
}

void Source::start_repeating() {
    repeating_ = true;
    repeat_from_ = queue_.size();
}

void Source::pace(uint32_t chance, Random& seeds) {
    idles_ = Pauses(chance, seeds.next());
    junk_ = Random(seeds.next());
}

void Source::reset() {
    if (beat_ > 0) next_frame();
    withdraw();
}

void Source::drive() {
    if (offering_) return;
    if (!empty() && !idles_.pause()) {
        offer_beat();
    } else if (valid_) {
        withdraw();
    }
}

void Source::offer_beat() {
    const uint8_t* frame = &queue_[frame_];
    const size_t sent = beat_ * signals_.beat_bytes, left = load32(frame) - sent;
    const size_t size = std::min<size_t>(left, signals_.beat_bytes);
    last_ = size == left;
    if (size < signals_.beat_bytes) fill_with_junk();
    std::memcpy(signals_.data, frame + kFrameHeaderBytes + sent, size);
    signals_.keep.set(keep_mask(size));
    signals_.last.set(last_);
    signals_.user.set(load32(frame + 4) ^ (last_ ? 0 : user_scramble(beat_)));
    signals_.valid.set(offering_ = valid_ = true);
}

void Source::withdraw() {
    fill_with_junk();
    for (const Signal& signal : {signals_.keep, signals_.last, signals_.user}) signal.set(junk_.next());
    signals_.valid.set(offering_ = valid_ = false);
}

void Source::fill_with_junk() {
    uint64_t junk[kMaxBeatBytes / 8];
    for (size_t word = 0; 8 * word < signals_.beat_bytes; word++) junk[word] = junk_.next();
    std::memcpy(signals_.data, junk, signals_.beat_bytes);
}

Source::Sample Source::sample() {
    if (!offering_) return {};
    if (!signals_.ready.get()) return {true, false, false};
    offering_ = false;
    beat_++;
    if (last_) next_frame();
    return {true, true, last_};
}

void Source::next_frame() {
    frame_ += kFrameHeaderBytes + load32(&queue_[frame_]);
    beat_ = 0;
    if (!empty()) return;
    if (repeating_ && repeat_from_ < queue_.size()) {
        frame_ = repeat_from_;
    } else {
        queue_.clear();
        frame_ = repeat_from_ = 0;
    }
}

Sink::Sink(const StreamSignals& signals) : signals_(signals) {}

void Sink::reset() {
    beats_ = 0;
    refused_ = false;
}

Sink::Sample Sink::sample() {
    if (!signals_.valid.get()) {
        if (refused_) fault("tvalid fell before tready");
        return {};
    }
    const Beat beat = read_beat();
    if (refused_ && (beat.keep != beat_.keep || beat.user != beat_.user || beat.dest != beat_.dest ||
                     beat.last != beat_.last || std::memcmp(beat.data, beat_.data, signals_.beat_bytes) != 0)) {
        fault("a beat changed while it waited for tready");
    }
    beat_ = beat;
    refused_ = !ready_;
    if (ready_) take_beat();
    return {true, ready_, ready_ && beat.last};
}

Sink::Beat Sink::read_beat() const {
    Beat beat;
    std::memcpy(beat.data, signals_.data, signals_.beat_bytes);
    beat.keep = signals_.keep.get();
    beat.user = signals_.user.get();
    beat.dest = signals_.dest.bound() ? signals_.dest.get() : 0;
    beat.last = signals_.last.get();
    return beat;
}

void Sink::take_beat() {
    if (beat_.keep == 0 || (beat_.keep & (beat_.keep + 1)) != 0) fault("tkeep is empty or has a gap");
    const size_t size = 64 - __builtin_clzll(beat_.keep);
    if (!beat_.last && size != signals_.beat_bytes) fault("tkeep is partial before the last beat");
    const uint32_t user = beat_.user ^ (beat_.last ? 0 : user_scramble(beats_));
    if (beats_++ == 0) {
        frame_.clear();
        first_user_ = user;
        first_dest_ = beat_.dest;
        users_follow_pattern_ = true;
        // The core's own frames, which only the transmit path has, carry no tuser.
        users_all_zero_ = !signals_.dest.bound();
    }
    users_follow_pattern_ &= user == first_user_;
    users_all_zero_ &= beat_.user == 0;
    if (!users_follow_pattern_ && !users_all_zero_) fault("a beat does not carry its own tuser");
    if (beat_.dest != first_dest_) fault("tdest changed within a frame");
    if (frame_.size() + size > kMaxFrameBytes) fault("a frame has no end");
    append(frame_, beat_.data, size);
    if (beat_.last) beats_ = 0;
}

void Sink::fault(const char* rule) const { throw Fault("on " + signals_.name + ", " + rule); }

Path::Activity Path::sample(uint64_t clock, bool during_access) {
    const auto in = source.sample();
    if (in.offered) counts_.first_offer = std::min(counts_.first_offer, clock);
    counts_.stalls += in.offered && !in.taken;
    if (in.taken) {
        counts_.first_in = std::min(counts_.first_in, clock);
        counts_.last_beat = clock;
        counts_.beats++;
        counts_.beats_during_access += during_access;
        counts_.frames_in += in.last;
    }
    const auto out = sink.sample();
    if (out.taken) {
        counts_.first_out = std::min(counts_.first_out, clock);
        counts_.last_beat = clock;
    }
    if (out.last) deliver();
    return {in.offered || out.offered || !source.empty(), in.taken};
}

void Path::deliver() {
    const Bytes& frame = sink.frame();
    // Like a cable, a device that is down or that refuses a runt just loses the frame.
    if (tap >= 0) [[maybe_unused]] const ssize_t written = write(tap, frame.data(), frame.size());
    if (!keep_output) return;
    if (kept_.size() + kFrameHeaderBytes + frame.size() > kMaxQueueBytes) {
        lost_frames_++;
        return;
    }
    const uint32_t header[] = {static_cast<uint32_t>(frame.size()), sink.sideband()};
    append(kept_, header, sizeof header);
    append(kept_, frame.data(), frame.size());
    kept_frames_++;
}

void Path::report(Bytes& to, bool more) {
    const Counts counts = counts_;
    const bool passed = counts.first_out != kNever && counts.first_out >= counts.first_in;
    const uint64_t fields[] = {
        counts.frames_in,
        counts.beats,
        counts.beats_during_access,
        counts.stalls,
        counts.beats > 0 ? counts.last_beat - counts.first_offer + 1 : 0,
        passed ? counts.first_out - counts.first_in : 0,
        lost_frames_,
        kept_frames_,
    };
    append(to, fields, sizeof fields);
    append(to, kept_.data(), kept_.size());
    forget();
    if (more) counts_ = counts;
}

void Path::forget() {
    counts_ = {};
    kept_.clear();
    kept_frames_ = lost_frames_ = 0;
}

}  // namespace mcnic
