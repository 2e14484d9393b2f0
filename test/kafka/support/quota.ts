import * as assert from 'uvu/assert'
import { Encoder } from '../../../src/kafka-client/kafkajs.js'

/** Undefined lifts the limit. kafkajs has no request for this. */
async function setQuota(cluster, clientId, name, bytesPerSecond) {
  const body = new Encoder().writeInt32(1)
  body.writeInt32(1).writeString('client-id').writeString(clientId)
  body
    .writeInt32(1)
    .writeString(name)
    .writeDouble(bytesPerSecond ?? 0)
  body.writeBoolean(bytesPerSecond === undefined).writeBoolean(false)
  const request = { apiKey: 49, apiVersion: 0, apiName: 'AlterClientQuotas', encode: async () => body }
  const response = { decode: async (bytes) => ({ errorCode: bytes.readInt16BE(8) }) }
  assert.is((await cluster.atAny((link) => link.send({ request, response }))).errorCode, 0)
}

export const setFetchQuota = (cluster, bytesPerSecond, clientId = 'pingmill') =>
  setQuota(cluster, clientId, 'consumer_byte_rate', bytesPerSecond)

export const setProduceQuota = (cluster, bytesPerSecond, clientId = 'pingmill') =>
  setQuota(cluster, clientId, 'producer_byte_rate', bytesPerSecond)
