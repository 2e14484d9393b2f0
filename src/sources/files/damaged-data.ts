/** Its message follows a file's name. */
export class DamagedData extends Error {
  static cutOff(format: string): DamagedData {
    return new DamagedData(`ends in the middle of its ${format} data`)
  }

  static invalid(format: string, why: string): DamagedData {
    return new DamagedData(`has damaged ${format} data (${why})`)
  }
}
