// A SoapySDR driver, "streamsense_test", that plays a file in a loop, with real drivers' habits and faults.
//
// Arguments (default):
//   file, streams (2), format (CS16)  the samples, interleaved snapshot by snapshot
//   file2, frequency2                 what an antenna that is really on that frequency hears instead
//   keyed (0)                         file2 is heard only at the times that the command "air" gives
//   paced (1), buffer (0.5)           in real time, behind a buffer of that many seconds
//   mtu (4096), short (0)             the longest read; reads of random length
//   habit                             uhd, bladerf, lime, sdrplay, unstamped (no clock), refusing (no timed start);
//                                     b210 and xtrx, whose setupStream undoes the bandwidth and the port; multi;
//                                     rtlsdr, hackrf, airspy and pluto, which like sdrplay have no real clock
//   key, hardware, fpga (0.15.3)      the names that it gives its driver and itself; a bladerf's FPGA
//   stuck                             the port that it keeps, whatever it is told
//   late (0), deaf (0)                timed starts that come too late; a timed start never begins
//   step (0), agc (0), apart (0)      rates round to this; automatic gain; Hz between antennas until they are tuned
//   gains (60)                        the top of its range of gains; an sdrplay's are reductions
//   modeless (0)                      asking for the gain mode fails; a bladerf never reports automatic gain
//   native, clock (5)                 the format that it calls native; its clock at the start, in seconds, or unix
//   control                           a file of commands; while <control>.absent exists the device is unplugged
//   log                               a file that gets a line for each call that matters
// Given as a key of `find`, "remote:driver" comes back among the details.
// A command is a line "NAME AMOUNT [POSITION]", obeyed at once or at that snapshot:
//   overflow, corrupt, jump, abrupt   lose AMOUNT snapshots, and say so by -4, by -3, not at all, by END_ABRUPT
//   silence, hang                     time out for AMOUNT seconds and lose them; stay that long inside a read
//   step, error                       move the clock by AMOUNT seconds; fail one read
// The line "air SECONDS START" puts a keyed transmitter on the air, from START in milliseconds of the monotonic clock.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>
#include <SoapySDR/Time.hpp>
#include <chrono>
#include <cmath>
#include <cstring>
#include <deque>
#include <fstream>
#include <sstream>
#include <thread>
#include <unistd.h>
#include <utility>

namespace {
using namespace SoapySDR;
using std::string;
using Names = std::vector<string>;
using Planes = std::vector<string>;

template <class Clock = std::chrono::steady_clock> double now() {
    return std::chrono::duration<double>(Clock::now().time_since_epoch()).count();
}
void rest(double seconds) { std::this_thread::sleep_for(std::chrono::duration<double>(seconds)); }
string get(const Kwargs &args, const string &key, const string &otherwise = "") {
    return args.count(key) ? args.at(key) : otherwise;
}
bool absent(const Kwargs &args) {
    return args.count("control") && access((args.at("control") + ".absent").c_str(), F_OK) == 0;
}

struct Command {
    string name;
    double amount = 0;
    long long at = 0;
};
auto &obeyed = *new std::map<string, std::streamoff>;  // bytes of each control file, over all connections
auto &airtimes = *new std::map<string, std::map<double, double>>;  // by control file: each start, and its end

// One antenna's tuning, as LimeSuite keeps it. It hears the oscillator's frequency less the mixer's.
struct LimeAntenna {
    double asked = -1, noted = 0, mixer = 0;  // noted is the mixer's frequency as the driver believes it
};

class Player : public Device {
    const Kwargs args;
    const string habit = get(args, "habit"), format = get(args, "format", "CS16");
    const size_t count = number("streams", 2), width = formatToSize(format);
    size_t mtu = number("mtu", habit == "rtlsdr" ? 131072 : 4096);
    const bool paced = number("paced", 1), ragged = number("short", 0);
    const double made = now(), buffer = number("buffer", 0.5);
    const Planes usual = load("file"), other = load("file2");
    double rate = 1e6, bandwidth = 0, began = 0, quiet = 0, polled = 0;
    std::vector<double> frequencies, gains = std::vector<double>(count, 0);
    std::vector<size_t> chosen;
    long long clock = 1e9 * (get(args, "clock") == "unix" ? now<std::chrono::system_clock>() : number("clock", 5));
    long long position = 0, startNs = 0;
    int late = number("late", 0), failure = 0;
    bool active = false, meta = false, automatic = number("agc", 0);
    unsigned dice = 1;
    std::deque<Command> commands;
    std::deque<std::pair<long long, std::vector<double>>> heard{{0, std::vector<double>(count)}};  // from each position
    const bool uhd = habit == "uhd" || habit == "b210", lime = habit == "lime", keyed = number("keyed", 0);
    const double frequency2 = number("frequency2", -1);
    const string fpga = get(args, "fpga", "0.15.3");
    const bool miscounts = habit == "bladerf" && fpga >= "0.12.0" && fpga < "0.15.2";
    std::vector<LimeAntenna> limes = std::vector<LimeAntenna>(count);
    double oscillator = 100e6, filter = 0;  // filter is the real bandwidth
    Names ports = Names(count), switches = Names(count);  // as asked for, and as they really are
    bool rateIsSet = false;
    const bool rtl = habit == "rtlsdr", hackrf = habit == "hackrf", airspy = habit == "airspy";
    const bool pluto = habit == "pluto", sdrplay = habit == "sdrplay";
    const bool single = rtl || hackrf || airspy || pluto || sdrplay;  // one antenna in a stream
    const bool clockless = habit == "unstamped" || (single && !rtl);
    long long uncounted = 0;  // snapshots that an rtlsdr lost before its driver could count them

    double number(const string &key, double otherwise) const {
        return args.count(key) ? std::stod(args.at(key)) : otherwise;
    }
    Planes load(const string &key) const {
        std::stringstream whole;
        whole << std::ifstream(get(args, key), std::ios::binary).rdbuf();
        const string bytes = whole.str();
        Planes planes(count);
        for (size_t k = 0; k < bytes.size() / width; k++) planes[k % count].append(bytes, k * width, width);
        return planes;
    }
    void note(const string &line) const {
        if (args.count("log")) std::ofstream(args.at("log"), std::ios::app) << line << "\n";
    }
    void attached() const {
        if (absent(args)) throw std::runtime_error("the device has gone");
    }
    long long taken() const { return paced ? std::max(0.0, (now() - began) * rate) : position; }
    void poll() {
        if (!args.count("control") || now() - polled < 0.002) return;
        attached();
        polled = now();
        std::ifstream file(args.at("control"));
        auto &done = obeyed[args.at("control")];
        file.seekg(done);
        for (string line; std::getline(file, line) && !file.eof(); done += line.size() + 1) {
            commands.emplace_back();
            std::istringstream(line) >> commands.back().name >> commands.back().amount >> commands.back().at;
            if (commands.back().name != "air") continue;
            const double start = commands.back().at / 1e3;
            airtimes[args.at("control")][start] = start + commands.back().amount;
            commands.pop_back();
        }
    }
    bool onAir() const {
        if (!keyed) return true;
        const double moment = began + position / rate;
        const auto &times = airtimes[args.at("control")];
        const auto next = times.upper_bound(moment);
        return next != times.begin() && moment < std::prev(next)->second;
    }
    void retuned() {
        std::vector<double> real = frequencies;
        if (lime)
            for (size_t k = 0; k < count; k++) real[k] = oscillator - limes[k].mixer;
        heard.emplace_back(active ? taken() : 0, real);
    }
    void tuneLime(size_t k, double value) {
        LimeAntenna &own = limes.at(k), &partner = limes.at(k ^ 1);
        own.asked = value;
        const double step = std::abs(value - partner.asked);
        if (partner.asked > 0 && step > 0.1 && step <= 31 * rate) {
            oscillator = std::max(30e6, (value + partner.asked) / 2);
            for (LimeAntenna *each : {&own, &partner}) each->mixer = each->noted = oscillator - each->asked;
            return;
        }
        oscillator = std::max(30e6, value);
        own.mixer = own.noted = oscillator - value;
        if (value >= 30e6) partner.noted = 0;  // though its mixer stays on
    }
    int overflowCode() const { return lime || pluto || (habit == "bladerf" && !meta) ? 0 : SOAPY_SDR_OVERFLOW; }
    int obey(const Command &command) {
        const string &name = command.name;
        note(name);
        const long long before = position;
        if (name == "hang") rest(command.amount);
        else if (name == "step") startNs += command.amount * 1e9;
        else if (name == "error") return SOAPY_SDR_STREAM_ERROR;
        else if (name == "silence") quiet = now() + command.amount, position += command.amount * rate + 1;
        else position += command.amount;
        if (rtl && name != "overflow") uncounted += position - before;
        return name == "overflow" ? overflowCode() : name == "corrupt" ? SOAPY_SDR_CORRUPTION : 0;
    }

public:
    explicit Player(const Kwargs &given) : args(given) {
        attached();
        if (usual[0].empty()) throw std::runtime_error("no samples in the file");
        for (size_t k = 0; k < count; k++) frequencies.push_back(100e6 + k * number("apart", 0));
        if (hackrf || airspy) frequencies[0] = 0;
        if (hackrf) rate = 0;
        if (rtl || pluto || sdrplay) automatic = true;
        note("make");
    }
    ~Player() override { note("unmake"); }

    string getDriverKey() const override {
        const Kwargs keys{
            {"bladerf", "bladeRF"}, {"sdrplay", "SDRplay"}, {"lime", "FX3"}, {"b210", "b200"}, {"multi", "rtlsdr, rtlsdr"},
            {"rtlsdr", "RTLSDR"}, {"hackrf", "HackRF"}, {"airspy", "Airspy"}, {"pluto", "PlutoSDR"}
        };
        return get(args, "key", get(keys, habit, "test"));
    }
    string getHardwareKey() const override {
        return get(args, "hardware", get({{"lime", "LimeSDR-USB"}, {"b210", "B210"}, {"bladerf", "bladerf2"}}, habit));
    }
    Kwargs getHardwareInfo() const override { return {{"fpga_version", fpga}}; }
    size_t getNumChannels(int) const override { return count; }
    Names getStreamFormats(int, size_t) const override { return {get(args, "native", format), format}; }
    string getNativeStreamFormat(int, size_t, double &) const override { return get(args, "native", format); }
    Names listAntennas(int, size_t) const override { return {"TX/RX", "RX2"}; }
    void setAntenna(int, size_t k, const string &name) override {
        ports.at(k) = switches.at(k) = get(args, "stuck", name);
        note("port " + std::to_string(k) + " " + name);
    }
    string getAntenna(int, size_t k) const override { return ports.at(k); }
    Names listClockSources() const override { return {"internal", "external"}; }
    void setClockSource(const string &name) override { note("clock " + name); }
    Names listTimeSources() const override { return {"none", "gpsdo"}; }
    void setTimeSource(const string &name) override { note("time " + name); }
    void setBandwidth(int, size_t, double value) override { filter = bandwidth = value, note("bandwidth"); }
    double getBandwidth(int, size_t) const override { return bandwidth; }
    void setSampleRate(int, size_t, double value) override {
        const double step = number("step", 0);
        rate = step ? step * std::round(value / step) : value;
        rateIsSet = true;
    }
    std::vector<double> listSampleRates(int, size_t) const override {
        if (hackrf) return {1e6, 2e6, 20e6};
        return airspy ? std::vector<double>{10e6, 2.5e6} : std::vector<double>{};
    }
    RangeList getSampleRateRange(int direction, size_t k) const override {
        return rtl ? RangeList{Range(225001, 300000), Range(900001, 3200000)} : Device::getSampleRateRange(direction, k);
    }
    double getSampleRate(int, size_t) const override { return rate; }
    bool hasGainMode(int, size_t) const override { return true; }
    void setGainMode(int, size_t, bool value) override { automatic = value; }
    bool getGainMode(int, size_t) const override {
        if (number("modeless", 0)) throw std::runtime_error("getGainMode() is not supported");
        return automatic && habit != "bladerf" && !rtl && !pluto;
    }
    Names listGains(int, size_t) const override { return sdrplay ? Names{"IFGR", "RFGR"} : Names{"TUNER"}; }
    Range getGainRange(int, size_t) const override { return Range(0, number("gains", 60)); }
    void setGain(int, size_t k, double value) override { gains.at(k) = std::min(std::round(value), 60.0); }
    double getGain(int, size_t k) const override { return automatic ? position % 59 : gains.at(k); }
    RangeList getFrequencyRange(int, size_t) const override { return {Range(lime ? 0 : 50e6, 6e9)}; }
    double getFrequency(int, size_t k) const override { return lime ? oscillator - limes.at(k).noted : frequencies.at(k); }
    Names listFrequencies(int, size_t) const override { return {"RF", "BB"}; }
    void setFrequency(int, size_t k, const string &part, double value, const Kwargs &) override {
        attached();
        if (!lime || (part == "RF" && value < 30e6)) throw std::runtime_error("cannot set " + part);
        if (part == "BB") limes.at(k).mixer = -value;
        else oscillator = limes.at(k).asked = value, limes.at(k).noted = 0;
        retuned();
    }
    void setFrequency(int, size_t k, double value, const Kwargs &) override {
        attached();
        if (lime) return tuneLime(k, value), retuned();
        // Only the last refuses, so that a refusal leaves the antennas apart.
        if (k + 1 == count && !single && (value < 50e6 || value > 6e9)) throw std::runtime_error("out of range");
        if (airspy && active) position = std::max(position, taken());  // it empties its queue, and does not say so
        frequencies.at(k) = value;
        retuned();
    }
    bool hasHardwareTime(const string &) const override { return !clockless; }
    long long getHardwareTime(const string &) const override {
        return active ? startNs + ticksToTimeNs(taken() - uncounted, rate) : clock + std::llround((now() - made) * 1e9);
    }

    Stream *setupStream(int, const string &wanted, const std::vector<size_t> &streams, const Kwargs &more) override {
        if (wanted != format) throw std::runtime_error("invalid format " + wanted);
        if (single && streams.size() > 1) throw std::runtime_error("invalid channel selection");
        if (habit == "b210" && streams.size() > 1 && rate > 30.72e6)
            throw std::runtime_error("ValueError: Requested sampling rate exceeds maximum tick rate of 30.72 MHz.");
        if (habit == "b210") filter = 56e6;
        if (habit == "xtrx") switches.assign(count, "AUTO");
        if (rtl && more.count("bufflen")) mtu = std::stoi(more.at("bufflen")) / 2;
        chosen = streams, meta = get(more, "meta") == "meta";
        note("setup " + KwargsToString(more));
        return reinterpret_cast<Stream *>(this);
    }
    void closeStream(Stream *) override { note("close"); }
    size_t getStreamMTU(Stream *) const override { return mtu; }
    int deactivateStream(Stream *, int, long long) override { return active = false, note("deactivate"), 0; }
    int activateStream(Stream *, int flags, long long timeNs, size_t) override {
        const bool timed = flags & SOAPY_SDR_HAS_TIME;
        if (lime && !rateIsSet) throw std::runtime_error("activateStream() - the sample rate has not been configured!");
        note("filter " + std::to_string(std::llround(filter)));
        for (const size_t k : chosen) note("switch " + std::to_string(k) + " " + switches[k]);
        note(automatic ? "automatic gain" : "gain " + std::to_string(std::lround(gains[0])));
        note(timed ? "timed start" : "plain start");
        if (flags && (habit == "refusing" || clockless || rtl)) return SOAPY_SDR_NOT_SUPPORTED;
        const long long present = getHardwareTime("");
        if (timed ? late-- > 0 || timeNs < present : uhd)
            return failure = habit == "lime" ? SOAPY_SDR_TIME_ERROR : SOAPY_SDR_STREAM_ERROR, 0;
        startNs = timed ? timeNs : present, began = now() + (startNs - present) / 1e9;
        position = 0, active = !(timed && number("deaf", 0));
        return 0;
    }

    int readStream(Stream *, void *const *buffers, size_t most, int &flags, long long &timeNs, long timeoutUs) override {
        if (flags) throw std::runtime_error("flags were not cleared");
        poll();
        if (failure) return std::exchange(failure, 0);
        const double timeout = timeoutUs / 1e6;
        while (active && !commands.empty() && commands.front().at <= position) {
            const Command command = commands.front();
            commands.pop_front();
            if (const int code = obey(command)) return code;
        }
        if (!active || now() < quiet) return rest(timeout), SOAPY_SDR_TIMEOUT;
        if (taken() - position > buffer * rate) {
            position = taken(), note("overrun");
            if (overflowCode()) return overflowCode();
        }

        long long size = std::min(most, mtu);
        if (hackrf && most < mtu) note("part of a packet");  // which makes the real one deliver a stale packet
        if (miscounts) size = std::min(size, 254 - position % 254);
        if (ragged) dice = dice * 1664525 + 1013904223, size = 1 + (dice >> 8) % size;
        if (!commands.empty()) size = std::min(size, commands.front().at - position);
        while (heard.size() > 1 && heard[1].first <= position) heard.pop_front();
        if (heard.size() > 1) size = std::min(size, heard[1].first - position);
        if (const double wait = began + (position + size) / rate - now(); paced && wait > 0) {
            rest(std::min(wait, timeout));
            if (wait > timeout) return SOAPY_SDR_TIMEOUT;
        }
        for (size_t k = 0; k < chosen.size(); k++) {
            const bool hearsOther = heard[0].second[chosen[k]] == frequency2 && onAir();
            const string &plane = (hearsOther ? other : usual).at(chosen[k]);
            for (size_t done = 0, part; done < size * width; done += part) {
                const size_t from = (position * width + done) % plane.size();
                part = std::min<size_t>(size * width - done, plane.size() - from);
                std::memcpy(static_cast<char *>(buffers[k]) + done, plane.data() + from, part);
            }
        }
        if (!clockless) flags |= SOAPY_SDR_HAS_TIME;
        const long long ticks = position - uncounted + (miscounts ? position / 254 : 0);
        timeNs = habit == "bladerf" && !meta ? 0 : startNs + ticksToTimeNs(ticks, rate);
        position += size;
        if (!commands.empty() && commands.front().name == "abrupt" && commands.front().at == position)
            flags |= SOAPY_SDR_END_ABRUPT;
        return size;
    }
};

KwargsList find(const Kwargs &args) {
    if (absent(args) || get(args, "driver") != "streamsense_test") return {};
    // SoapySDR shares one device among all who ask for the same result, so each file is a device of its own.
    Kwargs details{{"label", "Test receiver"}, {"serial", std::to_string(std::hash<string>()(get(args, "file")))}};
    if (args.count("remote:driver")) details["remote:driver"] = args.at("remote:driver");
    return {details};
}
Device *make(const Kwargs &args) { return new Player(args); }
Registry registry("streamsense_test", &find, &make, SOAPY_SDR_ABI_VERSION);
}  // namespace
