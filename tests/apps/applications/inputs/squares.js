// Every number and every square is a message between threads.
const { Worker, isMainThread, parentPort } = require("node:worker_threads");

if (isMainThread) {
  const count = 20_000;
  const workers = Array.from({ length: 4 }, () => new Worker(__filename));
  let sum = 0;
  let received = 0;
  for (const worker of workers) {
    worker.on("message", (square) => {
      sum += square;
      if (++received === count) {
        console.log(String(sum));
        workers.forEach((each) => each.terminate());
      }
    });
  }
  for (let number = 0; number < count; number++) {
    workers[number % workers.length].postMessage(number);
  }
} else {
  parentPort.on("message", (number) => parentPort.postMessage(number * number));
}
