// The few functions of expo-sqlite that the driver needs. The package itself would bring all of Expo with it.
declare module 'expo-sqlite' {
  export const openDatabaseAsync: import('./driver.js').ExpoSQLite['openDatabaseAsync'];
  export const deleteDatabaseAsync: import('./driver.js').ExpoSQLite['deleteDatabaseAsync'];
}
