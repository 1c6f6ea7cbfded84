// An AXI4-Lite master that holds the core to the handshake rules.
#pragma once

#include "model.h"
#include "pacing.h"

namespace mcnic {

class BusMaster {
  public:
    explicit BusMaster(const BusSignals& signals);

    void pace(const Pacing& pacing, Random& seeds);
    // A read and a write may be under way together.
    void start_read(uint32_t address);
    void start_write(uint32_t address, uint32_t data, uint32_t strobes);
    bool busy() const { return read_.expected || written_.expected; }

    // These describe the last finished access of their kind.
    uint32_t read_data() const { return read_.data; }
    bool read_okay() const { return read_.status == 0; }
    bool write_okay() const { return written_.status == 0; }

    void drive();
    void sample();

  private:
    // AW, W or AR. While nothing is offered, the payload is junk.
    struct RequestChannel {
        Signal valid, ready, payload, qualifier;
        uint32_t payload_value = 0, qualifier_value = 0;
        bool pending = false, offered = false, valid_level = true;

        void start(uint32_t new_payload, uint32_t new_qualifier);
        void drive(Pauses& idles, Random& junk);
        void sample();
    };

    // B or R.
    struct ResponseChannel {
        const char* name;
        Signal valid, ready, status_signal, data_signal;
        uint32_t status = 0, data = 0;
        bool expected = false, refused = false;

        void sample(bool request_pending);
    };

    RequestChannel write_address_, write_data_, read_address_;
    ResponseChannel written_, read_;
    Pauses idles_, backpressure_;
    Random junk_;
    bool resting_ = false;  // the signals already say that nothing is offered
};

}  // namespace mcnic
