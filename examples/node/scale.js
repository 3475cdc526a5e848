// A client made from the .proto files alone, with default channel options.
//
//   npm install --prefix examples/node
//   node examples/node/scale.js 127.0.0.1:50051 examples/sample.mp4 out.mp4 360p

import { createHash } from "node:crypto";
import { createReadStream, createWriteStream } from "node:fs";
import { rename, rm } from "node:fs/promises";
import { pipeline } from "node:stream/promises";
import { fileURLToPath } from "node:url";
import grpc from "@grpc/grpc-js";
import protoLoader from "@grpc/proto-loader";

const [address, input, output, size] = process.argv.slice(2);
const includeDirs = [fileURLToPath(new URL("../../proto", import.meta.url))];
const definition = protoLoader.loadSync("framescale/v1/service.proto", { includeDirs, longs: Number });
const { ScalerService } = grpc.loadPackageDefinition(definition).framescale.v1;

async function* requests() {
  yield { spec: { outputs: [{ size, format: "FORMAT_MP4" }] } };
  let sizeBytes = 0;
  for await (const chunk of createReadStream(input, { highWaterMark: 1 << 20 })) {
    sizeBytes += chunk.length;
    yield { chunk };
  }
  yield { end: { sizeBytes } };
}

async function* checkedBytes(events) {
  const digest = createHash("sha256");
  let made;
  for await (const { chunk, warning, result } of events) {
    if (chunk) {
      digest.update(chunk.data);
      yield chunk.data;
    }
    if (warning) console.error(`warning: ${warning.message}`);
    if (result) made = result.outputs[0];
  }
  if (made?.sha256 !== digest.digest("hex")) throw new Error("The output does not match its checksum.");
  console.log(`${output}: ${made.width}x${made.height}, ${made.frames} frames`);
}

const client = new ScalerService(address, grpc.credentials.createInsecure());
const call = client.scaleVideo();
const partial = `${output}.part`;
try {
  // One pipeline reads while it writes, as a two-way stream needs.
  await pipeline(requests, call, checkedBytes, createWriteStream(partial));
  await rename(partial, output);
} catch (error) {
  call.cancel();
  await rm(partial, { force: true });
  console.error(error.details ?? error.message);
  process.exitCode = 1;
} finally {
  client.close();
}
