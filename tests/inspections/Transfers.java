import java.util.Arrays;
import java.util.Random;
import java.util.concurrent.locks.ReentrantLock;

/** Moves money under monitors and locks, and makes garbage, until its input ends. The total must hold. */
public class Transfers {
    static final long[] balances = new long[4];
    static final Object[] monitors = {new Object(), new Object(), new Object(), new Object()};
    static final ReentrantLock journal = new ReentrantLock();
    static volatile boolean isOver;
    static byte[] entry;

    static void transfer() {
        Random random = new Random();
        while (!isOver) {
            int from = random.nextInt(3), to = from + 1 + random.nextInt(3 - from);
            synchronized (monitors[from]) {
                synchronized (monitors[to]) {
                    balances[from]--;
                    balances[to]++;
                }
            }
            journal.lock();
            entry = new byte[4096];
            journal.unlock();
        }
    }

    public static void main(String[] arguments) throws Exception {
        Thread[] threads = new Thread[6];
        for (int i = 0; i < threads.length; i++) {
            threads[i] = new Thread(Transfers::transfer);
            threads[i].start();
        }
        System.out.println("ready");
        System.in.read();
        isOver = true;
        for (Thread thread : threads) {
            thread.join();
        }
        System.exit(balances[0] < 0 && Arrays.stream(balances).sum() == 0 ? 0 : 1);
    }
}
