import java.util.HexFormat;
import java.util.Scanner;
import org.apache.kafka.clients.producer.internals.BuiltInPartitioner;

/** Partitions.java COUNT: for each key that it reads in hex, the partition that Kafka's own producer picks. */
class Partitions {
  public static void main(String[] args) {
    for (var keys = new Scanner(System.in); keys.hasNext(); )
      System.out.println(BuiltInPartitioner.partitionForKey(HexFormat.of().parseHex(keys.next()), Integer.parseInt(args[0])));
  }
}
