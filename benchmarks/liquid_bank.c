/* One antenna through liquid-dsp's polyphase channeliser, from floats in memory. Prints the least CPU seconds taken.
 *
 * liquid_bank CF32_FILE CHANNELS TAPS_FILE
 */

#include <complex.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include <liquid/liquid.h>

enum { ROUNDS = 5 };

static void *read_whole(const char *path, size_t *bytes) {
    FILE *file = fopen(path, "rb");
    if (!file || fseek(file, 0, SEEK_END)) exit(1);
    *bytes = ftell(file);
    rewind(file);
    void *content = malloc(*bytes);
    if (!content || fread(content, 1, *bytes, file) != *bytes) exit(1);
    fclose(file);
    return content;
}

int main(int count, char **arguments) {
    if (count != 4) return 2;
    size_t sample_bytes, tap_bytes;
    float complex *samples = read_whole(arguments[1], &sample_bytes);
    unsigned channels = atoi(arguments[2]);
    float *taps = read_whole(arguments[3], &tap_bytes);

    firpfbch_crcf bank = firpfbch_crcf_create(LIQUID_ANALYZER, channels, tap_bytes / sizeof *taps / channels, taps);
    float complex outputs[channels];
    double best = INFINITY;
    for (int round = 0; round < ROUNDS; round++) {
        clock_t start = clock();
        for (size_t at = 0; at + channels <= sample_bytes / sizeof *samples; at += channels)
            firpfbch_crcf_analyzer_execute(bank, samples + at, outputs);
        best = fmin(best, (double)(clock() - start) / CLOCKS_PER_SEC);
    }
    printf("%f\n", best);
}
