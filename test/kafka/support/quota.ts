import * as assert from 'uvu/assert'
import { Encoder } from '../../../src/kafka-client/kafkajs.js'

/** Limits how fast pingmill's clients may fetch; undefined lifts the limit. kafkajs has no request for this. */
export async function setFetchQuota(cluster, bytesPerSecond) {
  const body = new Encoder().writeInt32(1)
  body.writeInt32(1).writeString('client-id').writeString('pingmill')
  body
    .writeInt32(1)
    .writeString('consumer_byte_rate')
    .writeDouble(bytesPerSecond ?? 0)
  body.writeBoolean(bytesPerSecond === undefined).writeBoolean(false)
  const request = { apiKey: 49, apiVersion: 0, apiName: 'AlterClientQuotas', encode: async () => body }
  const response = { decode: async (bytes) => ({ errorCode: bytes.readInt16BE(8) }), parse: async (answer) => answer }
  assert.is((await cluster.atAny((link) => link.send({ request, response }))).errorCode, 0)
}
