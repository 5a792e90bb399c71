import java.util.concurrent.ArrayBlockingQueue;
import java.util.concurrent.Executors;

/** A short queue keeps threads parking, and collections stop them all. */
public class Squares {
    public static void main(String[] arguments) throws InterruptedException {
        final int count = 20_000;
        var squares = new ArrayBlockingQueue<Long>(8);
        var pool = Executors.newFixedThreadPool(4);
        for (long next = 0; next < count; next++) {
            long number = next;
            pool.submit(() -> {
                squares.put(number * number);
                return null;
            });
        }
        long sum = 0;
        for (int taken = 0; taken < count; taken++) {
            sum += squares.take();
            if (taken % 5_000 == 0) {
                System.gc();
            }
        }
        pool.shutdown();
        System.out.println(sum);
    }
}
