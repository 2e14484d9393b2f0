import com.fasterxml.jackson.databind.DeserializationFeature;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.time.LocalDate;
import java.util.Map;
import java.util.Properties;
import java.util.concurrent.CountDownLatch;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.*;
import org.apache.kafka.streams.kstream.*;
import org.apache.kafka.streams.processor.api.*;
import org.apache.kafka.streams.state.*;

/**
 * The streaming speed peer: Kafka Streams with exactly-once and RocksDB, on a clean corpus.
 * It does much less than pingmill: dedupe and a simplified churn table, with no add-ons and no files.
 * `StreamsPeer BROKERS TOPIC PINGS STATE_FOLDER` ends when the last ping has passed dedupe, without a last commit.
 * Given more counts after the folder, it prints a line as it reaches each, and runs until it is killed.
 */
public class StreamsPeer {
  public record Meta(long Timestamp, String documentId, String geoCountry) {}
  public record Application(String channel, String version) {}
  public record Info(String subsessionStartDate, long subsessionLength) {}
  public record Payload(Info info) {}
  public record Profile(long creationDate) {}
  public record Environment(Profile profile) {}
  public record Ping(String clientId, Meta meta, Application application, Payload payload, Environment environment) {}

  static final ObjectMapper JSON = new ObjectMapper().disable(DeserializationFeature.FAIL_ON_UNKNOWN_PROPERTIES);

  static long sunday(long day) { return day - (day + 4) % 7; }

  /** Keyed by client; the value is "document|week|time|seconds|cohort". */
  static KeyValue<String, String> decode(byte[] bytes) {
    try {
      Ping p = JSON.readValue(bytes, Ping.class);
      long week = sunday(LocalDate.parse(p.payload.info.subsessionStartDate.substring(0, 10)).toEpochDay());
      String cohort = week + "," + p.application.channel + "," + p.meta.geoCountry + "," + sunday(p.environment.profile.creationDate) + "," + p.application.version;
      return KeyValue.pair(p.clientId, p.meta.documentId + "|" + week + "|" + p.meta.Timestamp + "|" + Math.min(p.payload.info.subsessionLength, 172_800) + "|" + cohort);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  /** Dedupes, folds the ping into its client's week ("time|seconds|cohort") and forwards the change in seconds per cohort. */
  static Processor<String, String, String, Long> fold(CountDownLatch remaining) {
    return new ContextualProcessor<>() {
      @Override public void process(org.apache.kafka.streams.processor.api.Record<String, String> record) {
        KeyValueStore<String, String> store = context().getStateStore("clients");
        String[] ping = record.value().split("\\|");
        if (store.putIfAbsent(record.key() + ping[0], "") == null) {
          String stored = store.get(record.key() + ping[1]);
          String[] old = (stored == null ? "0|0|-" : stored).split("\\|");
          boolean newer = Long.parseLong(ping[2]) > Long.parseLong(old[0]);
          long before = Long.parseLong(old[1]), after = before + Long.parseLong(ping[3]);
          String cohort = newer ? ping[4] : old[2];
          store.put(record.key() + ping[1], (newer ? ping[2] : old[0]) + "|" + after + "|" + cohort);
          boolean moved = stored != null && !cohort.equals(old[2]);
          if (moved) context().forward(record.withKey(old[2]).withValue(-before));
          context().forward(record.withKey(cohort).withValue(moved ? after : after - before));
        }
        remaining.countDown();
      }
    };
  }

  public static void main(String[] args) throws InterruptedException {
    CountDownLatch remaining = new CountDownLatch(Integer.parseInt(args[2]));
    StreamsBuilder builder = new StreamsBuilder();
    builder.addStateStore(Stores.keyValueStoreBuilder(Stores.persistentKeyValueStore("clients"), Serdes.String(), Serdes.String()).withCachingEnabled());
    builder.stream(args[1], Consumed.with(Serdes.ByteArray(), Serdes.ByteArray()))
        .map((key, bytes) -> decode(bytes))
        .repartition(Repartitioned.with(Serdes.String(), Serdes.String()))
        .process(() -> fold(remaining), "clients")
        .groupByKey(Grouped.with(Serdes.String(), Serdes.Long()))
        .reduce(Long::sum);

    Properties config = new Properties();
    config.putAll(Map.of(
        "bootstrap.servers", args[0], "application.id", "peer-" + System.currentTimeMillis(), "state.dir", args[3],
        "processing.guarantee", "exactly_once_v2", "num.stream.threads", 2, "commit.interval.ms", 1000,
        "statestore.cache.max.bytes", 128 << 20, "producer.batch.size", 256 << 10, "consumer.max.partition.fetch.bytes", 4 << 20));
    KafkaStreams streams = new KafkaStreams(builder.build(), config);
    streams.start();
    for (int at = 4; at < args.length; at++) {
      while (Long.parseLong(args[2]) - remaining.getCount() < Long.parseLong(args[at])) Thread.sleep(50);
      System.out.println("reached " + args[at]);
    }
    if (args.length > 4) Thread.currentThread().join();
    remaining.await();
    Runtime.getRuntime().halt(0);
  }
}
