// Ties the top module's ports to the harness: the only file that knows their names.

#include <Vtop.h>
#include <verilated.h>
#ifdef MCNIC_TRACE
#include <verilated_fst_c.h>
#endif

#include "model.h"

namespace mcnic {
namespace {

constexpr unsigned kBeatBytes = MCNIC_DATA_BITS / 8;
constexpr unsigned kUserBits = 16;
constexpr unsigned kDestBits = 8;

// A port that is narrower than the harness expects must not compile.
template <unsigned Bits, typename Storage>
Signal share(Storage& storage, unsigned port) {
    static_assert(8 * sizeof storage >= Bits * MCNIC_PORTS, "a stream signal of the top module is too narrow");
    return Signal(&storage, Bits, port);
}

template <typename Storage>
uint8_t* share_data(Storage& storage, unsigned port) {
    static_assert(sizeof storage >= kBeatBytes * MCNIC_PORTS, "a tdata of the top module is too narrow");
    return reinterpret_cast<uint8_t*>(&storage) + kBeatBytes * port;
}

#define STREAM(prefix)                                                                             \
    StreamSignals {                                                                                \
        #prefix, kBeatBytes, share_data(top_->prefix##_tdata, port),                               \
            share<kBeatBytes>(top_->prefix##_tkeep, port), share<1>(top_->prefix##_tvalid, port),  \
            share<1>(top_->prefix##_tready, port), share<1>(top_->prefix##_tlast, port),           \
            share<kUserBits>(top_->prefix##_tuser, port), Signal()                                 \
    }

#define BUS(name, bits) bus.name = Signal(&top_->s_axil_##name, bits)

class VerilatedTop final : public Model {
  public:
    VerilatedTop(uint32_t seed, [[maybe_unused]] const std::string& trace_path) {
        constexpr int kRandomise = 2;
        context_.threads(1);
        context_.randReset(kRandomise);
        context_.randSeed(static_cast<int>(seed % INT32_MAX) + 1);  // 0 would ask for an unrepeatable seed
#ifdef MCNIC_TRACE
        context_.traceEverOn(!trace_path.empty());
#endif
        top_ = std::make_unique<Vtop>(&context_);
        bind();
#ifdef MCNIC_TRACE
        if (!trace_path.empty()) {
            constexpr int kAllLevels = 99;
            trace_ = std::make_unique<VerilatedFstC>();
            top_->trace(trace_.get(), kAllLevels);
            trace_->set_time_unit("ns");
            trace_->set_time_resolution("ns");
            trace_->open(trace_path.c_str());
            tracing_ = true;
        }
#endif
    }

    ~VerilatedTop() override {
        top_->final();
#ifdef MCNIC_TRACE
        if (trace_) trace_->close();
#endif
    }

    void fall() override { edge(0); }
    void rise() override { edge(1); }

  private:
    void bind() {
        reset = Signal(&top_->rst, 1);
        watchdog_tick = Signal(&top_->watchdog_tick, 1);
        irq = Signal(&top_->irq, 1);
        register_bytes = 1u << MCNIC_ADDRESS_BITS;
        BUS(awaddr, MCNIC_ADDRESS_BITS), BUS(awprot, 3), BUS(awvalid, 1), BUS(awready, 1);
        BUS(wdata, 32), BUS(wstrb, 4), BUS(wvalid, 1), BUS(wready, 1);
        BUS(bresp, 2), BUS(bvalid, 1), BUS(bready, 1);
        BUS(araddr, MCNIC_ADDRESS_BITS), BUS(arprot, 3), BUS(arvalid, 1), BUS(arready, 1);
        BUS(rdata, 32), BUS(rresp, 2), BUS(rvalid, 1), BUS(rready, 1);
        for (unsigned port = 0; port < MCNIC_PORTS; port++) {
            ports.push_back({{STREAM(s_axis_rx), STREAM(s_axis_tx)}, {STREAM(m_axis_rx), STREAM(m_axis_tx)}});
            ports.back().out[kRx].dest = share<kDestBits>(top_->m_axis_rx_tdest, port);
        }
        clk_ = &top_->clk;
        model_ = top_.get();
    }

    void edge(uint8_t level) {
        *clk_ = level;
        model_->eval_step();
#ifdef MCNIC_TRACE
        constexpr uint64_t kHalfPeriodNs = 2;  // 250 MHz
        if (tracing_) trace_->dump(edges_++ * kHalfPeriodNs);
#endif
    }

    VerilatedContext context_;
    std::unique_ptr<Vtop> top_;
    // This file is compiled without optimisation, so edge() uses plain pointers.
    Vtop* model_ = nullptr;
    uint8_t* clk_ = nullptr;
#ifdef MCNIC_TRACE
    std::unique_ptr<VerilatedFstC> trace_;
    bool tracing_ = false;
    uint64_t edges_ = 0;
#endif
};

}  // namespace

std::unique_ptr<Model> make_model(uint32_t seed, const std::string& trace_path) {
    return std::make_unique<VerilatedTop>(seed, trace_path);
}

}  // namespace mcnic
