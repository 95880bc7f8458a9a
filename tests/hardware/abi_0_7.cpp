// Makes the installed library look like ABI 0.7, where one call differs. Every other name is found in the real one.
#include <SoapySDR/Device.hpp>

using SoapySDR::Device, SoapySDR::Stream;

extern "C" {
const char *SoapySDR_getABIVersion() { return "0.7"; }

int SoapySDRDevice_setupStream(
    Device *device, Stream **stream, int direction, const char *format, const size_t *chosen, size_t count, const void *
) {
    *stream = device->setupStream(direction, format, {chosen, chosen + count});
    return 0;
}
}
