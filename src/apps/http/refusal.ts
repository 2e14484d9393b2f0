/** A request that cannot be answered as asked. It becomes `{"error": message, ...details}`. */
export class Refusal extends Error {
  override name = 'Refusal'
  readonly statusCode: number
  readonly details: object

  constructor(statusCode: number, message: string, details: object = {}) {
    super(message)
    this.statusCode = statusCode
    this.details = details
  }
}
