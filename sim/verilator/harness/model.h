// The Verilated design as the rest of the harness sees it. Nothing here depends
// on the design's parameters, so the harness is compiled once for all of them.
#pragma once

#include <cstdint>
#include <cstring>
#include <memory>
#include <string>
#include <vector>

namespace mcnic {

// A signal of up to 64 bits, or one port's share of it: whole bytes, or some
// bits within one byte.
class Signal {
  public:
    Signal() = default;
    Signal(void* storage, unsigned bits, unsigned port = 0)
        : at_(static_cast<uint8_t*>(storage) + bits * port / 8),
          bytes_(bits / 8),
          shift_(bits * port % 8),
          mask_(bits < 8 ? (1u << bits) - 1 : 0xff) {}

    uint64_t get() const {
        if (bytes_ <= 1) return *at_ >> shift_ & mask_;
        uint64_t value = 0;
        copy(&value, at_);
        return value;
    }

    void set(uint64_t value) const {
        if (bytes_ <= 1) {
            *at_ = (*at_ & ~(mask_ << shift_)) | (value & mask_) << shift_;
        } else {
            copy(at_, &value);
        }
    }

    bool bound() const { return at_ != nullptr; }

  private:
    // Constant sizes let the compiler use a single move.
    void copy(void* to, const void* from) const {
        switch (bytes_) {
            case 2: std::memcpy(to, from, 2); break;
            case 3: std::memcpy(to, from, 3); break;
            case 4: std::memcpy(to, from, 4); break;
            default: std::memcpy(to, from, 8);
        }
    }

    uint8_t* at_ = nullptr;
    uint8_t bytes_ = 0, shift_ = 0, mask_ = 0;
};

constexpr unsigned kMaxBeatBytes = 64;

struct StreamSignals {
    std::string name;
    unsigned beat_bytes;
    uint8_t* data;
    Signal keep, valid, ready, last, user;
    Signal dest;  // bound on the receive output only
};

enum Direction { kRx, kTx, kDirections };

struct PortSignals {
    StreamSignals in[kDirections], out[kDirections];
};

struct BusSignals {
    Signal awaddr, awprot, awvalid, awready, wdata, wstrb, wvalid, wready, bresp, bvalid, bready;
    Signal araddr, arprot, arvalid, arready, rdata, rresp, rvalid, rready;
};

class Model {
  public:
    virtual ~Model() = default;

    // Lowers the clock and lets the inputs settle; outputs are sampled next.
    virtual void fall() = 0;
    virtual void rise() = 0;

    Signal reset, watchdog_tick, irq;
    BusSignals bus;
    uint32_t register_bytes = 0;
    std::vector<PortSignals> ports;
};

// The seed fills registers and memories; trace_path may be empty.
std::unique_ptr<Model> make_model(uint32_t seed, const std::string& trace_path);

}  // namespace mcnic
